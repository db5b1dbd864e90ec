import { describe, expect, test, vi } from "vitest";
import { FOR_EVER_MS, raftOf, scenario } from "./scenario.fixture.js";

/** Node `c` is starting up, and lacks entries that the leader has trimmed. */
function behindTheLog() {
  const group = scenario(3, { retainedEntries: 4 });
  const { world, a, c, write } = group;
  c.crash();
  world.runFor(1500);
  write(a, 30);
  c.start();
  expect(raftOf(a).log.base.index).toBeGreaterThan(raftOf(c).log.lastIndex);
  return group;
}

describe("snapshots", () => {
  test("a snapshot is durable before the log is released", () => {
    const { world, a, c, until } = behindTheLog();
    const { base } = c.disk.state;
    until(() => c.disk.state.incomingSnapshot);
    expect([c.disk.state.base, c.machine.index < c.disk.state.incomingSnapshot!.index]).toEqual([base, true]);
    until(() => c.machine.index === a.machine.index);
    expect(c.disk.state.base).toEqual(base);
    c.crash();
    world.isolate(c);
    c.start();
    expect([c.replica!.machineIsLost, raftOf(c).log.base.index]).toEqual([false, a.machine.index]);
  });

  test("the log is trimmed no further than the machine has synced", () => {
    const { a, write } = scenario(1, { retainedEntries: 4 });
    a.syncMachine = (done) => a.later(1, () => done(5));
    write(a, 40);
    expect(a.disk.state.base.index).toBe(5);
  });

  test("a second snapshot does not disturb a first that is being applied", () => {
    const { world, a, c, until, write } = behindTheLog();
    const fetchSnapshot = c.fetchSnapshot.bind(c);
    let finish: (() => void) | undefined;
    const fetches = vi
      .spyOn(c, "fetchSnapshot")
      .mockImplementationOnce((from, done) =>
        fetchSnapshot(from, (snapshot) =>
          done({ ...snapshot!, restore: (restored) => (finish = () => snapshot!.restore(restored)) }),
        ),
      );
    until(() => finish);
    write(a, 200);
    world.runFor(3000);
    expect(fetches).toHaveBeenCalledTimes(1);
    finish!();
    until(() => c.machine.index === a.machine.index);
  });

  test("the leader keeps its log for a follower that is fetching a snapshot under load", () => {
    const { a, c, until, write } = behindTheLog();
    const fetches = vi.spyOn(c, "fetchSnapshot");
    until(() => c.disk.state.incomingSnapshot);
    write(a, 60);
    until(() => c.machine.index === a.machine.index);
    expect(fetches).toHaveBeenCalledTimes(1);
  });
});

describe("durability", () => {
  test("applying resumes from the index that the machine committed with its effects", () => {
    const { world, a, until, write } = scenario(1, { retainedEntries: 4 });
    write(a, 10);
    const before = a.machine;
    world.random.chance = () => false;
    a.crash();
    const durableIndex = a.machine.index;
    expect(durableIndex).toBeLessThan(before.index);
    const applies = vi.spyOn(a, "apply");
    a.start();
    until(() => a.machine.index > before.index);
    expect(applies.mock.calls[0]![0][0]!.index).toBe(durableIndex + 1);
  });

  test("a single voter persists before it answers", () => {
    const { world, clients, a, outcome } = scenario(1);
    a.diskStuckUntilMs = world.timeline.nowMs + 1000;
    const write = clients.write(a);
    world.runFor(999);
    expect(write.outcome).toBe("waiting");
    expect(outcome(write)).toBe("done");
  });

  test("a late disk completion does not vouch for entries since overwritten", () => {
    const { world, clients, a, b, c, until } = scenario(3);
    const { lastIndex } = raftOf(a).log;
    world.cut(a, b);
    world.cut(a, c);
    a.diskStuckUntilMs = world.timeline.nowMs + 2500;
    clients.write(a);
    until(() => world.markers.has("late-disk-completion"));
    expect([raftOf(a).log.lastIndex, raftOf(a).log.persistedIndex]).toEqual([lastIndex + 1, lastIndex]);
  });

  test("a leader with a stuck disk stops leading", () => {
    const { world, clients, a, until, write } = scenario(3);
    a.diskStuckUntilMs = FOR_EVER_MS;
    clients.write(a);
    until(() => world.leader() && world.leader() !== a, 4000);
    write(world.leader()!);
  });

  test("the leader replicates while its own write is still under way", () => {
    const { world, clients, a, b } = scenario(3);
    a.diskStuckUntilMs = FOR_EVER_MS;
    clients.write(a);
    world.runFor(20);
    expect(b.disk.last.index).toBe(a.disk.last.index + 1);
  });

  test("entry times never go back, though the next leader's clock is behind", () => {
    const { world, a, b, outcome, administer, write } = scenario(3);
    a.wallOffsetMs = 60_000;
    write(a);
    const stamped = world.checker.committed.at(-1)!.entry.timeMs;
    outcome(administer(a, "transfer", b));
    write(b);
    expect(world.checker.committed.at(-1)!.entry.timeMs).toBe(stamped);
  });
});

describe("bounds", () => {
  test("proposals past the limit are refused with RateLimited", () => {
    const { clients, a, outcome, write } = scenario(3, { pendingProposals: 5 });
    const writes = Array.from({ length: 6 }, () => clients.write(a));
    expect(writes.pop()!.outcome).toMatchObject({ kind: "RateLimited", retryAfterMs: 100 });
    expect(writes.map(outcome)).toEqual(Array(5).fill("done"));
    write(a);
  });

  test("appends are pipelined up to the window, and what waits behind it is read back from the disk", () => {
    const { world, a, c, until, intercept, write } = scenario(3, { inflightMessages: 4, cacheBytes: 0 });
    const sent = intercept((message, _, to) => to === c && message.kind === "append" && message.entries.length > 0);
    write(a, 10);
    expect([sent.length, raftOf(a).log.firstCachedIndex]).toEqual([4, raftOf(a).log.lastIndex + 1]);
    world.filter = undefined;
    until(() => c.machine.index === a.machine.index);
    expect(world.markers).toContain("entries-read-back");
  });
});

import { expect, test } from "vitest";
import { NotLeaderError } from "../cluster/group.js";
import { raftOf, scenario } from "./scenario.fixture.js";
import { settingsFor } from "./settings.js";

/** A handover that is given up, after which `a` still leads, but without a lease. */
function withoutLease() {
  const group = scenario(3);
  const lost = group.intercept(({ kind }) => kind === "timeoutNow");
  expect(group.outcome(group.administer(group.a, "transfer", group.b))).toMatchObject({ kind: "Unavailable" });
  return { ...group, lost };
}

test("no read is served before the leader's first commit", () => {
  const { world, clients, a, b, until, outcome, administer, intercept } = scenario(3);
  intercept((message, from) => from === b && message.kind === "append");
  administer(a, "transfer", b);
  until(() => raftOf(b).leader);
  const read = clients.read(b);
  world.runFor(500);
  expect([read.outcome, b.replica!.canReadStrong()]).toEqual(["waiting", false]);
  world.filter = undefined;
  expect(outcome(read)).toBe("done");
});

test("a read is not confirmed by answers from a term that has since ended", () => {
  const { world, clients, a, b, until, outcome, intercept, deliver } = withoutLease();
  const answers = intercept((message, from) => from === b && message.kind === "heartbeatResponse");
  world.cut(world.node("c"), a);
  const read = clients.read(a);
  until(() => answers.length > 0);
  world.isolate(a);
  const refusal = { session: 0, accepted: false, index: 0, indexTerm: 0 };
  deliver(b, a, { kind: "appendResponse", term: raftOf(a).term + 1, ...refusal });
  for (const answer of answers) deliver(b, a, answer);
  expect(outcome(read)).toBeInstanceOf(NotLeaderError);
});

test("ReadIndex rounds use the leader's own counter, so an old answer confirms no new read", () => {
  const { world, clients, a, b, outcome, intercept, deliver } = withoutLease();
  const answers = intercept((message, from) => from === b && message.kind === "heartbeatResponse");
  expect(outcome(clients.read(a))).toBe("done");
  world.runFor(10);
  world.isolate(a);
  world.runFor(10);
  const read = clients.read(a);
  expect(answers.length).toBeGreaterThan(0);
  for (const answer of answers) deliver(b, a, answer);
  expect(read.outcome).toBe("waiting");
});

test("an answer meant for a follower's previous run confirms no read of its next", () => {
  const { world, clients, a, b, until, intercept, deliver, write } = scenario(3);
  const answers = intercept(
    (message, _, to) => to === b && (message.kind === "readResponse" || message.kind === "append"),
  );
  clients.read(b);
  until(() => answers.length > 0);
  write(a);
  b.crash();
  b.start();
  until(() => raftOf(b).leaderId);
  const read = clients.read(b);
  deliver(a, b, answers[0]!);
  world.runFor(100);
  expect(read.outcome).toBe("waiting");
});

test("a leader transfer voids the lease for the term, even when aborted", () => {
  const { world, clients, a, b, lost, until, outcome, deliver } = withoutLease();
  world.runFor(5000);
  expect([raftOf(a).leaderId, a.replica!.canReadStrong(), outcome(clients.read(a))]).toEqual(["a", false, "done"]);
  world.isolate(a);
  deliver(a, b, lost[0]!);
  until(() => b.replica!.canReadStrong(), 100);
  expect(raftOf(a).leader).toBeDefined();
});

test("a lease runs from when the heartbeat was sent, on the monotonic clock", () => {
  const { world, a, b, until, intercept, deliver } = scenario(3);
  const answers = intercept((message, from) => from === b && message.kind === "heartbeatResponse");
  until(() => answers.length > 0);
  world.isolate(a);
  a.wallOffsetMs = -3_600_000;
  world.runFor(world.settings.leaseMs - 50);
  deliver(b, a, answers[0]!);
  expect(a.replica!.canReadStrong()).toBe(true);
  world.runFor(50);
  expect(a.replica!.canReadStrong()).toBe(false);
});

test("a lease is checked at the moment of reading, since a process can be paused", () => {
  const { world, a } = scenario(3);
  expect(a.replica!.canReadStrong()).toBe(true);
  a.pausedUntilMs = world.timeline.nowMs + 5000;
  world.runFor(world.settings.leaseMs);
  expect([raftOf(a).leaderId, a.replica!.canReadStrong()]).toEqual(["a", false]);
});

test("a restarted follower honours the lease that it may have granted", () => {
  const { world, a, b, c, until, intercept } = scenario(3);
  world.cut(a, c);
  world.runFor(3000);
  world.isolate(a);
  b.crash();
  b.start();
  const grants = intercept((message, from) => from === b && message.kind === "voteResponse" && message.granted);
  world.runFor(world.settings.promiseMs - 1);
  expect(grants).toEqual([]);
  world.filter = undefined;
  until(() => raftOf(b).leader ?? raftOf(c).leader);
});

test("a lease is no longer than the promises of followers that run with a shorter election timeout", () => {
  const { world, a, b, c, until } = scenario(3);
  for (const follower of [b, c]) {
    follower.settings = settingsFor(300);
    follower.crash();
    follower.start();
    world.runFor(1500);
  }
  until(() => a.replica!.canReadStrong());
  world.isolate(a);
  until(() => b.replica!.canReadStrong() || c.replica!.canReadStrong(), world.settings.leaseMs - 100);
  expect([raftOf(a).leaderId, a.replica!.canReadStrong()]).toEqual(["a", false]);
});

test("followers that restart with a shorter election timeout honour the lease granted under the longer", () => {
  const { world, a, b, c, until } = scenario(3, settingsFor(3000));
  world.isolate(a);
  for (const follower of [b, c]) {
    follower.settings = settingsFor(100);
    follower.crash();
    follower.start();
  }
  until(() => raftOf(b).leader ?? raftOf(c).leader);
  expect([raftOf(a).leaderId, a.replica!.canReadStrong()]).toEqual(["a", false]);
});

test("a follower serves stale reads without a hop, only as long as its closed timestamp is recent enough", () => {
  const { world, a, c, write } = scenario(3);
  c.wallOffsetMs = 3_600_000;
  write(a);
  expect([c.replica!.canReadStale(300), c.replica!.canReadStale(0)]).toEqual([true, false]);
  world.isolate(c);
  world.runFor(1000);
  expect([c.replica!.canReadStale(1000), c.replica!.canReadStale(2000)]).toEqual([false, true]);
});

test("a follower that hears heartbeats but does not apply is neither fresh nor caught up", () => {
  const { world, a, c, write } = scenario(3);
  c.apply = () => undefined;
  write(a);
  world.runFor(3000);
  expect([c.replica!.canReadStale(2000), c.replica!.status().caughtUp]).toEqual([false, false]);
  expect(a.replica!.status().progress?.get("c")).toMatchObject({ active: true, caughtUp: false });
});

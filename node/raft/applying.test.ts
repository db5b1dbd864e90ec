import { expect, test } from "vitest";
import { raftOf, scenario } from "./scenario.fixture.js";

/** `b` knows of a commit, and has left it for later. */
function lagging() {
  const group = scenario(3, { followersApplyAtOnce: false });
  const follower = raftOf(group.b);
  const applied = () => follower.appliedIndex;
  // A tick may fall anywhere among the writes.
  for (let tries = 0; tries < 20 && follower.commitIndex < applied() + 2; tries++) group.write(group.a);
  expect(follower.commitIndex).toBeGreaterThan(applied() + 1);
  return { ...group, applied, committed: raftOf(group.a).commitIndex };
}

test("writes are acknowledged without waiting for followers to apply them, which takes two ticks at most", () => {
  const { world, b, applied, committed } = lagging();
  world.runFor(2 * raftOf(b).settings.tickMs);
  expect(applied()).toBe(committed);
});

test("a follower applies at its own tick what it knows to be committed, even if it hears nothing more", () => {
  const { world, b, applied } = lagging();
  world.isolate(b);
  const known = raftOf(b).commitIndex;
  world.runFor(2 * raftOf(b).settings.tickMs);
  expect(applied()).toBeGreaterThanOrEqual(known);
});

test("a read on a follower that has put off applying sees every acknowledged write", () => {
  const { clients, b, outcome, applied, committed } = lagging();
  expect(outcome(clients.read(b))).toBe("done");
  expect(applied()).toBe(committed);
});

test("a follower that takes over serves no read before it has applied what it put off", () => {
  const { a, b, administer, until, applied, committed } = lagging();
  administer(a, "transfer", b);
  until(() => b.replica!.canReadStrong());
  expect(applied()).toBeGreaterThan(committed);
});

import { expect, test } from "vitest";
import { NotLeaderError } from "../cluster/group.js";
import { raftOf, scenario } from "./scenario.fixture.js";

test("membership changes only after the leader has committed an entry of its own term", () => {
  const { world, a, b, d, until, outcome, administer, intercept } = scenario(3);
  intercept((message, from) => from === b && message.kind === "append");
  administer(a, "transfer", b);
  until(() => raftOf(b).leader);
  const change = administer(b, "add-learner", d);
  world.runFor(500);
  expect(raftOf(b).log.membership.learners).toEqual([]);
  world.filter = undefined;
  expect(outcome(change)).toBe("done");
});

test("a second change waits until the first has committed", () => {
  const { world, a, d, e, outcome, administer, intercept } = scenario(3);
  intercept(({ kind }) => kind === "append");
  const changes = [administer(a, "add-learner", d), administer(a, "add-learner", e)];
  world.runFor(500);
  expect(raftOf(a).log.membership.learners).toEqual(["d"]);
  world.filter = undefined;
  expect(changes.map(outcome)).toEqual(["done", "done"]);
});

test("a node with an unapplied change never campaigns under the membership before it", () => {
  const { world, a, b, c, d, outcome, administer, intercept, until } = scenario(3);
  outcome(administer(a, "add-learner", d));
  world.runFor(500);
  b.apply = () => undefined;
  expect(outcome(administer(a, "promote", d))).toBe("done");
  until(() => raftOf(b).commitIndex === raftOf(a).commitIndex);
  expect(b.machine.index).toBeLessThan(raftOf(b).log.membershipIndex);
  a.crash();
  d.crash();
  const asked = intercept((message, from, to) => message.kind === "voteRequest" && from === b && to === d);
  world.runFor(10_000);
  // Two of the three old voters are up, but only two of the four new ones.
  expect([asked.length > 0, raftOf(b).leader, raftOf(c).leader]).toEqual([true, undefined, undefined]);
});

test("truncation rolls the membership back", () => {
  const { world, a, d, until, administer } = scenario(3);
  world.isolate(a);
  const change = administer(a, "add-learner", d);
  expect(raftOf(a).log.membership.learners).toEqual(["d"]);
  until(() => world.leader() && world.leader() !== a);
  world.heal();
  until(() => a.machine.index === world.checker.committed.length && change.outcome !== "waiting");
  world.runFor(500);
  expect(raftOf(a).log.membership.learners).toEqual([]);
  expect(change.outcome).toBeInstanceOf(NotLeaderError);
});

test("a learner answers vote requests, since it may have been promoted unknowingly", () => {
  const { world, a, b, c, d, until, outcome, administer, intercept, write } = scenario(3);
  outcome(administer(a, "add-learner", d));
  world.runFor(500);
  intercept((message, from, to) => message.kind === "append" && from === a && to === d);
  expect(outcome(administer(a, "promote", d))).toBe("done");
  a.crash();
  expect(raftOf(d).isVoter).toBe(false);
  until(() => raftOf(b).leader ?? raftOf(c).leader);
  write(world.leader()!);
});

test("a removed leader steps down, and another takes over without waiting for a timeout", () => {
  const { world, a, until, outcome, administer, write } = scenario(3);
  expect(outcome(administer(a, "remove", a))).toBe("done");
  expect(raftOf(a).leader).toBeUndefined();
  until(() => world.leader(), 100);
  write(world.leader()!);
});

test("late acknowledgements from a removed and re-added member are ignored", () => {
  const { world, a, d, outcome, administer, intercept, deliver, write } = scenario(3);
  outcome(administer(a, "add-learner", d));
  world.runFor(500);
  const late = intercept((message, from) => from === d && message.kind === "appendResponse");
  write(a);
  world.runFor(50);
  outcome(administer(a, "remove", d));
  d.wipeMachine();
  d.disk.destroy();
  outcome(administer(a, "add-learner", d));
  expect(late[0]).toMatchObject({ accepted: true });
  deliver(d, a, late[0]!);
  expect(a.replica!.status().progress?.get("d")?.matchIndex).toBe(0);
});

test("a destroyed replica backs no candidate with less than it once acknowledged", () => {
  const { world, a, b, c, write, intercept, deliver } = scenario(3);
  const before = raftOf(a).log.last;
  write(a);
  world.runFor(100);
  world.isolate(c);
  c.wipeMachine();
  c.disk.destroy();
  c.start();
  world.runFor(2000);
  const answers = intercept((_, from) => from === c);
  const request = { kind: "voteRequest", term: 99, preVote: true, transfer: false, lastTerm: before.term } as const;
  for (const lastIndex of [before.index, before.index + 1]) deliver(b, c, { ...request, lastIndex });
  expect(answers).toMatchObject([{ granted: false }, { granted: true }]);
});

test("a change that would break quorum is refused with the reason, and changes nothing", () => {
  const { world, a, b, c, outcome, administer } = scenario(3);
  c.crash();
  world.runFor(1500);
  expect(String(outcome(administer(a, "remove", b)))).toContain("would break quorum");
  expect(raftOf(a).log.membership.voters).toEqual(["a", "b", "c"]);
  expect([c, c, b].map((node) => outcome(administer(a, "remove", node)))).toEqual(["done", "done", "done"]);
  expect(String(outcome(administer(a, "remove", a)))).toContain("last voter");
});

test("only a learner that has caught up is promoted", () => {
  const { a, d, outcome, administer } = scenario(3);
  expect(String(outcome(administer(a, "promote", d)))).toContain("not a learner");
  d.crash();
  outcome(administer(a, "add-learner", d));
  expect(String(outcome(administer(a, "promote", d)))).toContain("not caught up");
  d.start();
  expect(outcome(administer(a, "promote", d))).toBe("done");
});

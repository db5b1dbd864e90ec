import { expect, test } from "vitest";
import { NotLeaderError } from "../cluster/group.js";
import { raftOf, scenario } from "./scenario.fixture.js";
import { CHECK_QUORUM_TICKS } from "./settings.js";

function preVote(termOffset: number) {
  const { world, b, c, intercept, deliver } = scenario(3);
  world.isolate(c);
  world.runFor(2000);
  const { term, log } = raftOf(c);
  const answers = intercept((message, from) => from === c && message.kind === "voteResponse");
  const position = { lastIndex: log.lastIndex, lastTerm: log.last.term };
  deliver(b, c, { kind: "voteRequest", term: term + termOffset, preVote: true, transfer: false, ...position });
  expect(raftOf(c).term).toBe(term);
  return { answers, term };
}

test("a pre-vote grant echoes the request's term", () => {
  const { answers, term } = preVote(5);
  expect(answers).toMatchObject([{ granted: true, term: term + 5 }]);
});

test("a lower-term pre-vote is rejected aloud", () => {
  const { answers, term } = preVote(-1);
  expect(answers).toMatchObject([{ granted: false, term }]);
});

test("a new member gets a grace period from check-quorum", () => {
  const { world, a, b, outcome, administer, until } = scenario(1);
  world.runFor(10_000);
  outcome(administer(a, "add-learner", b));
  expect(raftOf(a).leader!.replication.followers.get("b")!.silentTicks).toBeLessThan(2);
  const promotion = administer(a, "promote", b);
  until(() => raftOf(a).log.membership.voters.length === 2);
  const { term } = raftOf(a);
  world.isolate(b);
  world.runFor((CHECK_QUORUM_TICKS - 5) * world.settings.tickMs);
  world.heal();
  expect([outcome(promotion), raftOf(a).term, raftOf(a).leaderId]).toEqual(["done", term, "a"]);
});

test("a node that was cut off does not disturb the leader when it returns", () => {
  const { world, a, c } = scenario(3);
  const { term } = raftOf(a);
  world.cut(a, c);
  world.runFor(20_000);
  world.heal();
  world.runFor(1000);
  expect(c.replica!.status()).toMatchObject({ term, leader: "a", caughtUp: true });
});

test("a leader that can send but not receive steps down, and is replaced", () => {
  const { world, a, b, c, until } = scenario(3);
  world.cut(b, a);
  world.cut(c, a);
  until(() => raftOf(b).leader ?? raftOf(c).leader, 4000);
  expect(raftOf(a).leader).toBeUndefined();
});

test("a follower that was stalled does not start an election on waking", () => {
  const { world, b, intercept } = scenario(3);
  const requests = intercept(({ kind }) => kind === "voteRequest");
  b.pausedUntilMs = world.timeline.nowMs + 10_000;
  world.runFor(12_000);
  expect(requests).toEqual([]);
});

test("a dead leader is replaced within two election timeouts, time after time", () => {
  const { world, until } = scenario(3);
  for (let round = 0; round < 50; round++) {
    const leader = world.leader()!;
    leader.crash();
    until(() => world.leader()?.replica?.canReadStrong(), 2000);
    leader.start();
    world.runFor(1500);
  }
});

test("writes taken during a handover are sent on to the new leader, or made if it fails", () => {
  const { a, b, c, clients, outcome, administer, intercept } = scenario(3);
  const handover = administer(a, "transfer", b);
  const redirected = outcome(clients.write(a));
  expect(redirected).toBeInstanceOf(NotLeaderError);
  expect([redirected, outcome(handover)]).toMatchObject([{ leader: "b" }, "done"]);

  intercept(({ kind }) => kind === "timeoutNow");
  const failing = administer(b, "transfer", c);
  expect([outcome(clients.write(b)), outcome(failing)]).toMatchObject(["done", { kind: "Unavailable" }]);
});

test("a retiring node stands for no election, but still votes", () => {
  const { a, b, c, until } = scenario(3);
  b.replica!.retire();
  const { started } = raftOf(b).election;
  a.crash();
  until(() => raftOf(c).leader);
  expect(raftOf(b).election.started).toBe(started);
});

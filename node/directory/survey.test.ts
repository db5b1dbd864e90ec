import { expect, test } from "vitest";
import { type NodeReport, viewGroups } from "./survey.js";
import { Tables } from "./tables.js";

/** The first node leads, and every log is in step with it. */
function caughtUpAmong(quarantinedVaults: Record<string, number>) {
  const voters = Object.keys(quarantinedVaults);
  const [leader] = voters;
  const reports = Object.entries(quarantinedVaults).map(([node, count]): [string, NodeReport] => {
    const position = { term: 1, commitIndex: 9, appliedIndex: 9, generation: 0, caughtUp: true };
    const members = { role: node === leader ? "leader" : "follower", leader, voters, learners: [] } as const;
    const replica = { id: "shard", ...position, ...members, inStep: voters, vaults: 2, quarantinedVaults: count };
    return [node, { address: node, behind: undefined, balanced: true, replicas: [replica] }];
  });
  return viewGroups(new Tables(), new Map(reports)).groups.get("shard")?.caughtUp;
}

test("a replica with a quarantined vault does not count as caught up with a sound leader", () => {
  expect(caughtUpAmong({ a: 0, b: 1, c: 0 })).toEqual(["a", "c"]);
});

test("a vault that is quarantined everywhere holds up no change of membership", () => {
  expect(caughtUpAmong({ a: 1, b: 1, c: 1 })).toEqual(["a", "b", "c"]);
});

import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { TallystickError } from "../../core/errors.js";
import { DIRECTORY_GROUP } from "../cluster/group.js";
import { admit } from "./joining.js";
import { ModelCluster } from "./layouts.fixture.js";
import { nodesOf, shardsOf } from "./lookups.js";
import { planRemoval } from "./membership.js";
import { CLUSTER_KEY } from "./records.js";
import { planRegion, planRegionDeletion } from "./regions.js";
import { isSettled } from "./steps.js";

/** Nodes are named by their region and a number: a0, a1, b0. */
function clusterOf(sizes: Record<string, number>): ModelCluster {
  const cluster = new ModelCluster("a0", "a");
  for (const [region, size] of Object.entries(sizes)) {
    for (let at = region === "a" ? 1 : 0; at < size; at++) cluster.join(`${region}${at}`, region).settle();
  }
  return cluster.settle();
}

const votersOf = (cluster: ModelCluster, group: string) => [...cluster.groups.get(group)!.voters].sort();
const removal = (cluster: ModelCluster, node: string) =>
  planRemoval(cluster.state, cluster.observe(), cluster.state.nodes.get(node)!);

function placeOrganization(cluster: ModelCluster, shard: string): void {
  cluster.commit([{ table: "organizations", key: "org", value: { id: "org", nameHash: "", shard, state: "active" } }]);
}

describe("placement", () => {
  test("five nodes vote in the directory, spread so that any one of three regions can fail", () => {
    const cluster = clusterOf({ a: 5, b: 3, c: 3 });
    const regions = votersOf(cluster, DIRECTORY_GROUP).map((node) => node[0]);
    expect(["a", "b", "c"].map((name) => regions.filter((region) => region === name).length).sort()).toEqual([1, 2, 2]);
    expect(cluster.groups.get(DIRECTORY_GROUP)!.learners).toHaveLength(6);
  });

  test("a node that does not promote itself follows every group and votes in none", () => {
    const cluster = clusterOf({ a: 1 }).join("a1", "a", { autoPromote: false }).settle();
    for (const group of cluster.groups.values()) expect(group).toMatchObject({ voters: ["a0"], learners: ["a1"] });
  });

  test("replicas and leaders are spread over a region that has grown", () => {
    const cluster = clusterOf({ a: 1 }).configure("a", 3, 6).settle();
    for (let at = 1; at < 6; at++) cluster.join(`a${at}`, "a");
    cluster.settle();
    const shards = shardsOf(cluster.state, "a").map(({ id }) => cluster.groups.get(id)!);
    for (const { id } of nodesOf(cluster.state, "a")) {
      expect(shards.filter((group) => group.voters.includes(id))).toHaveLength(3);
      expect(shards.filter((group) => group.leader === id).length).toBeLessThanOrEqual(2);
    }
  });

  test("an unreachable member is not taken for a removed one", () => {
    const cluster = clusterOf({ a: 3 });
    cluster.down.add("a2");
    cluster.lost.add("a2");
    cluster.settle();
    for (const id of cluster.groups.keys()) expect(votersOf(cluster, id)).toEqual(["a0", "a1", "a2"]);
  });

  test("a spare takes the place of a node that is lost, but not of one that is merely down", () => {
    const cluster = clusterOf({ a: 3 }).configure("a", 3, 1).join("a3", "a").settle();
    cluster.down.add("a1");
    expect(votersOf(cluster.settle(), "shd_0")).toEqual(["a0", "a1", "a2"]);
    cluster.lost.add("a1");
    expect(votersOf(cluster.settle(), "shd_0")).toEqual(["a0", "a2", "a3"]);
    expect(cluster.state.nodes.has("a1")).toBe(true);
  });

  test("a voter keeps its vote until its successor has caught up", () => {
    const cluster = clusterOf({ a: 3 }).configure("a", 3, 1).join("a3", "a").settle();
    cluster.lagging.add("a3");
    cluster.commit(removal(cluster, "a0"));
    expect(votersOf(cluster.settle(), "shd_0")).toEqual(["a0", "a1", "a2"]);
    cluster.lagging.clear();
    expect(votersOf(cluster.settle(), "shd_0")).toEqual(["a1", "a2", "a3"]);
    expect([...cluster.state.removals.keys()]).toEqual(["a0"]);
  });

  test("the format is raised only once every node supports it, and an older node is then refused", () => {
    const cluster = clusterOf({ a: 2 });
    const format = () => cluster.settle().state.cluster.get(CLUSTER_KEY)!.formatVersion;
    cluster.join("a0", "a", { role: "voter", supportedFormat: 3 });
    expect(format()).toBe(1);
    cluster.join("a1", "a", { role: "voter", supportedFormat: 2 });
    expect(format()).toBe(2);
    const old = { ...cluster.state.nodes.get("a0")!, id: "old", supportedFormat: 1 };
    expect(() => admit(cluster.state, old, "key")).toThrow(/format 2.*Upgrade/);
  });
});

describe("refusals", () => {
  test("a removal that would cost the quorum names the node that is down", () => {
    const cluster = clusterOf({ a: 3 });
    cluster.down.add("a2");
    expect(() => removal(cluster, "a1")).toThrow(/would lose its quorum, since a2 does not answer/);
    expect(removal(cluster, "a2")).toHaveLength(1);
    expect(() => removal(clusterOf({ a: 1 }), "a0")).toThrow(/only voter/);
  });

  test("the last node of a region goes with its shards, unless they hold an organization", () => {
    const cluster = clusterOf({ a: 1, b: 1 });
    placeOrganization(cluster, "shd_1");
    expect(() => removal(cluster, "b0")).toThrow(/holds organizations/);
    expect(() => planRegionDeletion(cluster.state, cluster.observe(), "b")).toThrow(/holds organizations/);
    placeOrganization(cluster, "shd_0");
    cluster.commit(removal(cluster, "b0"));
    expect([...cluster.settle().state.nodes.keys(), ...cluster.state.shards.keys()]).toEqual(["a0", "shd_0"]);
  });

  test("a region that awaits its restore can be given up, organizations and all", () => {
    const cluster = clusterOf({ a: 1 }).configure("b", 3, 1);
    const restoreFrom = { url: "/gone", name: "nightly", backupId: "1" };
    const value = { id: "shd_b", region: "b", replicas: [], retiring: [], founded: false, generation: 0, restoreFrom };
    cluster.commit([{ table: "shards", key: "shd_b", value }]);
    placeOrganization(cluster, "shd_b");
    cluster.commit(planRegionDeletion(cluster.state, cluster.observe(), "b"));
    expect([...cluster.state.shards.keys(), ...cluster.state.organizations.keys()]).toEqual(["shd_0"]);
  });

  test("a region's shards cannot be fewer, and its name must be plain", () => {
    const { state } = clusterOf({ a: 1 }).configure("a", 3, 2).settle();
    const request = { header: undefined, name: "a", replicas: 0, shards: 0 };
    expect(planRegion(state, request)).toEqual([]);
    expect(() => planRegion(state, { ...request, shards: 1 })).toThrow(/can only grow/);
    expect(() => planRegion(state, { ...request, name: "../a" })).toThrow(/letters, digits/);
  });
});

const EVENT = fc.record({
  kind: fc.constantFrom("join", "join", "fail", "lose", "lag", "heal", "remove", "configure"),
  region: fc.constantFrom("a", "b", "c"),
  pick: fc.nat(100),
  rounds: fc.nat(6),
});

function disturb(
  cluster: ModelCluster,
  { kind, region, pick }: typeof EVENT extends fc.Arbitrary<infer E> ? E : never,
) {
  const nodes = [...cluster.state.nodes.values()];
  const node = nodes[pick % nodes.length]!;
  if (kind === "join") cluster.join(`${region}${cluster.state.revision}`, region);
  if (kind === "configure") cluster.configure(region, 1 + (pick % 5), 1 + (pick % 4));
  if (kind === "fail" || kind === "lose") cluster.down.add(node.id);
  if (kind === "lose") cluster.lost.add(node.id);
  if (kind === "lag") cluster.lagging.add(node.id);
  if (kind === "heal") for (const set of [cluster.down, cluster.lost, cluster.lagging]) set.delete(node.id);
  if (kind !== "remove" || node.role === "leaving") return;
  try {
    cluster.commit(removal(cluster, node.id));
  } catch (error) {
    if (!(error instanceof TallystickError)) throw error;
  }
}

test("whatever happens, no step costs a quorum, and once the faults end every group is as it should be", () => {
  const property = fc.property(fc.array(EVENT, { maxLength: 40, size: "max" }), (events) => {
    const cluster = new ModelCluster("a0", "a");
    for (const event of events) {
      disturb(cluster, event);
      for (let round = 0; round < event.rounds; round++) cluster.round();
    }
    cluster.settle();
    for (const set of [cluster.down, cluster.lost, cluster.lagging]) set.clear();
    const { state } = cluster.settle();
    expect(isSettled(state, cluster.observe())).toBe(true);
    expect([...state.nodes.values()].every((node) => node.role === "voter")).toBe(true);
    expect(votersOf(cluster, DIRECTORY_GROUP)).toHaveLength(Math.min(5, state.nodes.size));
    for (const { id, region } of state.shards.values()) {
      const wanted = Math.min(state.regions.get(region)!.replicas, nodesOf(state, region).length);
      expect(votersOf(cluster, id)).toHaveLength(wanted);
    }
  });
  fc.assert(property, { seed: 4, numRuns: Number(process.env.PLANNER_RUNS ?? 300) });
});

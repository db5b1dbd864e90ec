import { DIRECTORY_GROUP, type GroupId, type NodeId } from "../cluster/group.js";
import { holds } from "./lookups.js";
import { type GroupView, hasQuorum, type Observation } from "./observation.js";
import { planPlacement } from "./placement.js";
import { type Change, CLUSTER_KEY, type DirectoryState, type NodeRecord } from "./records.js";
import { planSteps, type Step } from "./steps.js";
import { Tables } from "./tables.js";

interface ModelGroup {
  leader: NodeId;
  voters: NodeId[];
  learners: NodeId[];
}

/** A cluster reduced to its memberships, which obeys the planner and objects to any unsafe step. */
export class ModelCluster {
  readonly state = new Tables();
  readonly groups = new Map<GroupId, ModelGroup>();
  readonly down = new Set<NodeId>();
  readonly lost = new Set<NodeId>();
  readonly lagging = new Set<NodeId>();
  #shards = 0;

  constructor(founder: NodeId, region: string) {
    this.commit([{ table: "cluster", key: CLUSTER_KEY, value: { id: "cls", formatVersion: 1 } }]);
    this.join(founder, region, { role: "voter" });
    this.groups.set(DIRECTORY_GROUP, { leader: founder, voters: [founder], learners: [] });
  }

  commit(changes: readonly Change[]): void {
    this.state.commit(this.state.prepare(() => changes));
  }

  join(id: NodeId, region: string, fields: Partial<NodeRecord> = {}): this {
    if (!this.state.regions.has(region)) this.configure(region, 5, 1);
    const row = {
      id,
      region,
      address: id,
      version: "1",
      supportedFormat: 1,
      autoPromote: true,
      role: "learner" as const,
    };
    this.commit([{ table: "nodes", key: id, value: { ...row, ...fields } }]);
    return this;
  }

  configure(name: string, replicas: number, shards: number): this {
    this.commit([{ table: "regions", key: name, value: { name, replicas, shards } }]);
    return this;
  }

  observe(): Observation {
    const isUp = (node: NodeId) => !this.down.has(node);
    const nodes = new Map(
      [...this.state.nodes.keys()].map((id) => {
        const caughtUp = isUp(id) && !this.lagging.has(id);
        return [id, { reachable: isUp(id), lost: this.lost.has(id), caughtUp, balanced: isUp(id) }];
      }),
    );
    const groups = new Map<GroupId, GroupView>();
    for (const [id, group] of this.groups) {
      const shard = this.state.shards.get(id);
      if (id !== DIRECTORY_GROUP && shard === undefined) continue;
      if (!hasQuorum({ nodes, groups }, group.voters)) continue;
      if (!isUp(group.leader)) group.leader = group.voters.find(isUp)!;
      const holders = [...nodes.keys()].filter((node) => isUp(node) && (shard === undefined || holds(shard, node)));
      const members = [...group.voters, ...group.learners];
      const caughtUp = holders.filter((node) => members.includes(node) && !this.lagging.has(node));
      groups.set(id, { ...structuredClone(group), holders, caughtUp });
    }
    return { nodes, groups };
  }

  /** One pass of the steward. Tells whether it did anything. */
  round(): boolean {
    const seen = this.observe();
    if (!seen.groups.has(DIRECTORY_GROUP)) return false;
    const changes = planPlacement(this.state, seen, { nowMs: 0, newShardId: () => `shd_${this.#shards++}` });
    this.commit(changes);
    const steps = planSteps(this.state, seen);
    for (const step of steps) this.#take(step, seen);
    const founded = this.#foundShards();
    checkInvariants(this.state, this.groups);
    return changes.length + steps.length + founded > 0;
  }

  settle(): this {
    for (let rounds = 0; this.round(); rounds++) if (rounds > 500) throw new Error("the planner never comes to rest");
    return this;
  }

  #take({ group: id, action, node }: Step, seen: Observation): void {
    const group = this.groups.get(id)!;
    const without = (nodes: NodeId[]) => nodes.filter((other) => other !== node);
    if (action === "addLearner") group.learners.push(node);
    else group.learners = without(group.learners);
    if (action === "promote") group.voters.push(node);
    if (action === "remove") group.voters = without(group.voters);
    if (action === "transferLeadership") group.leader = node;
    if (action === "promote" && this.lagging.has(node)) throw new Error("promoted a node that lags");
    if (action === "promote" && this.state.nodes.get(node)?.role !== "voter") throw new Error("promoted a learner");
    if (!group.voters.includes(group.leader)) throw new Error(`${action} left ${id} led by a node that has no vote`);
    if (!hasQuorum(seen, group.voters)) throw new Error(`${action} of ${node} cost ${id} its quorum`);
  }

  #foundShards(): number {
    const due = [...this.state.shards.values()].filter(
      ({ founded, replicas: [founder] }) => !founded && founder !== undefined && !this.down.has(founder),
    );
    for (const shard of due) {
      this.groups.set(shard.id, { leader: shard.replicas[0]!, voters: [...shard.replicas], learners: [] });
      this.commit([{ table: "shards", key: shard.id, value: { ...shard, founded: true } }]);
    }
    return due.length;
  }
}

function checkInvariants(state: DirectoryState, groups: ReadonlyMap<GroupId, ModelGroup>): void {
  if (groups.get(DIRECTORY_GROUP)!.voters.length > 5) throw new Error("more than five nodes vote in the directory");
  for (const shard of state.shards.values()) {
    const group = groups.get(shard.id);
    for (const node of [...(group?.voters ?? []), ...(group?.learners ?? [])]) {
      if (!holds(shard, node)) throw new Error(`${node} may erase ${shard.id} while it is a member`);
      if (state.nodes.get(node)?.region !== shard.region)
        throw new Error(`${shard.id} has a member outside its region`);
    }
  }
}

import { settingsFor } from "../../node/raft/settings.js";
import type { SimulatedNode } from "../../node/raft/simulator/node.js";
import { Random } from "../../node/raft/simulator/random.js";
import { CALM, World } from "../../node/raft/simulator/world.js";

const CALLS = 2_000_000;
/** Long enough that a lease outlasts the measurement, during which no heartbeat renews it. */
const ELECTION_TIMEOUT_MS = 600_000;

function nanosecondsPerCall(node: SimulatedNode, passes: () => boolean | undefined): number {
  const offsetMs = node.monotonicMs() - performance.now();
  node.monotonicMs = () => performance.now() + offsetMs;
  const start = process.cpuUsage();
  for (let call = 0; call < CALLS; call++) {
    if (!passes()) throw new Error("the replica refused a read that it should serve");
  }
  const { user, system } = process.cpuUsage(start);
  return Math.round(((user + system) * 1000) / CALLS);
}

/** CPU time of the test that each local read passes: production replicas, brought up in simulation, on the real clock. */
export function measureReadGates() {
  const settings = { ...settingsFor(ELECTION_TIMEOUT_MS), leaseMs: ELECTION_TIMEOUT_MS / 2 };
  const world = new World({ random: new Random(1), settings, weather: CALM, nodeCount: 3, voterCount: 3 });
  world.runFor(10 * ELECTION_TIMEOUT_MS);
  const leader = world.leader() as SimulatedNode;
  const follower = world.nodes.find((node) => node !== leader) as SimulatedNode;
  return {
    leaseNs: nanosecondsPerCall(leader, () => leader.replica?.canReadStrong()),
    closedTimestampNs: nanosecondsPerCall(follower, () => follower.replica?.canReadStale(ELECTION_TIMEOUT_MS)),
  };
}

import { performance } from "node:perf_hooks";
import { settingsFor } from "../../node/raft/settings.js";
import type { SimulatedNode } from "../../node/raft/simulator/node.js";
import { Random } from "../../node/raft/simulator/random.js";
import { CALM, World } from "../../node/raft/simulator/world.js";

const CALLS = 1_000_000;
const ROUNDS = 9;
/** Long enough that a lease outlasts the measurement, during which no heartbeat renews it. */
const ELECTION_TIMEOUT_MS = 600_000;

function useRealClock(node: SimulatedNode): void {
  const offsetMs = node.monotonicMs() - performance.now();
  node.monotonicMs = () => performance.now() + offsetMs;
}

/** The median of some rounds. The first ones also pay for compiling. */
function nanosecondsPerCall(passes: () => boolean | undefined): number {
  const rounds = Array.from({ length: ROUNDS }, () => {
    const start = process.cpuUsage();
    for (let call = 0; call < CALLS; call++) {
      if (!passes()) throw new Error("the replica refused a read that it should serve");
    }
    const { user, system } = process.cpuUsage(start);
    return Math.round(((user + system) * 1000) / CALLS);
  });
  return rounds.sort((one, other) => one - other)[ROUNDS >> 1] as number;
}

/** CPU time of the test that each local read passes: production replicas, brought up in simulation, on the real clock. */
export function measureReadGates() {
  const settings = { ...settingsFor(ELECTION_TIMEOUT_MS), leaseMs: ELECTION_TIMEOUT_MS / 2 };
  const world = new World({ random: new Random(1), settings, weather: CALM, nodeCount: 3, voterCount: 3 });
  world.runFor(10 * ELECTION_TIMEOUT_MS);
  const leader = world.leader() as SimulatedNode;
  const follower = world.nodes.find((node) => node !== leader) as SimulatedNode;
  useRealClock(leader);
  useRealClock(follower);
  return {
    leaseNs: nanosecondsPerCall(() => leader.replica?.canReadStrong()),
    closedTimestampNs: nanosecondsPerCall(() => follower.replica?.canReadStale(ELECTION_TIMEOUT_MS)),
    clockNs: nanosecondsPerCall(() => performance.now() > 0),
  };
}

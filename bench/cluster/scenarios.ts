import { measureCatchUp } from "./catch-up.js";
import { measureFailover, measureRollingRestart } from "./failover.js";
import { measureReadGates } from "./read-gates.js";

export interface ClusterBenchOptions {
  /** How many the new node has to catch up on. */
  relationships: number;
}

type Scenario = (options: ClusterBenchOptions) => Promise<Record<string, number | string | undefined>>;

/** Each starts and stops whatever it needs, and resolves to its figures. */
export const CLUSTER_SCENARIOS = {
  failover: () => measureFailover(10),
  "rolling-restart": () => measureRollingRestart(3),
  "catch-up": ({ relationships }) => measureCatchUp(relationships, "log"),
  "catch-up-snapshot": ({ relationships }) => measureCatchUp(relationships, "snapshot"),
  "read-gates": async () => measureReadGates(),
} satisfies Record<string, Scenario>;

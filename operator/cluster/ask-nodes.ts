import type { ClusterStatus as LedgerStatus, NodeStatus } from "../../sdk/admin/cluster.js";
import { isMarkedTrue, type Stored } from "../kube/objects.js";
import { podAddress } from "../manifests/names.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import type { RegionInventory } from "./inventory.js";
import type { NodeConnections } from "./node-connections.js";

export interface Answers {
  /** By pod name. */
  nodes: Map<string, NodeStatus>;
  /** The best view that any node gave, which may be out of date. */
  status: LedgerStatus | undefined;
  /** The pod that gave it. */
  informant: Stored<"Pod"> | undefined;
}

export async function askNodes(
  cluster: LedgerCluster,
  inventory: RegionInventory[],
  connections: NodeConnections,
): Promise<Answers> {
  const answers: Answers = { nodes: new Map(), status: undefined, informant: undefined };
  const pods = inventory.flatMap(({ name, pods }) =>
    [...pods].map(([ordinal, pod]) => ({ pod, address: podAddress(cluster, name, ordinal) })),
  );
  await Promise.all(
    pods.map(async ({ pod, address }) => {
      const status = await connections.ask(pod, (admin) => admin.cluster.nodeStatus());
      // A pod's last known IP may by now be another pod's, whose id must not be taken for this one's.
      if (status?.address === address) answers.nodes.set(pod.metadata.name, status);
    }),
  );

  const rank = (pod: Stored<"Pod">) => (isMarkedTrue(pod, "Ready") && !pod.metadata.deletionTimestamp ? 0 : 1);
  const members = pods.map(({ pod }) => pod).filter((pod) => answers.nodes.get(pod.metadata.name)?.phase === "member");
  for (const pod of members.sort((a, b) => rank(a) - rank(b)).slice(0, 3)) {
    const status = await connections.ask(pod, (admin) => admin.cluster.status({ timeoutMs: 10_000 }));
    if (status) Object.assign(answers, { status, informant: pod });
    if (status?.current) break;
  }
  return answers;
}

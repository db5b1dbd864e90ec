import { TallystickError } from "../../core/errors.js";
import { NodeConnections } from "../cluster/node-connections.js";
import type { Context } from "../context.js";
import type { Admin } from "../credentials/connect.js";
import { readCredentials } from "../credentials/credentials.js";
import { ClusterSecrets } from "../credentials/secrets.js";
import { isMarkedTrue } from "../kube/objects.js";
import { CLUSTER_LABEL } from "../manifests/names.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";

/** Makes calls through any ready pod of the cluster. Only names and URLs pass through the operator, never a backup. */
export async function callCluster<Reply>(
  { api, caches }: Context,
  cluster: LedgerCluster,
  call: (admin: Admin) => Promise<Reply>,
): Promise<Reply> {
  const { namespace, name } = cluster.metadata;
  const ready = caches.Pod.list(namespace).filter(
    (pod) =>
      pod.metadata.labels?.[CLUSTER_LABEL] === name && isMarkedTrue(pod, "Ready") && !pod.metadata.deletionTimestamp,
  );
  // At random, so that a retry does not keep meeting a pod that only seems ready.
  const pod = ready[Math.floor(Math.random() * ready.length)];
  if (!pod) throw new TallystickError("Unavailable", `No pod of ${name} is ready.`);
  const connections = new NodeConnections(await readCredentials(new ClusterSecrets(api, cluster), cluster));
  try {
    return await call(await connections.admin(pod));
  } finally {
    await connections.close();
  }
}

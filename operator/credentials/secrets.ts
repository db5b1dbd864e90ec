import { isDeepStrictEqual } from "node:util";
import type { KubeApi } from "../kube/api.js";
import { Blocked } from "../kube/conditions.js";
import type { Stored, StoredMetadata } from "../kube/objects.js";
import { CLUSTER_LABEL, objectLabels, ownerReference } from "../manifests/names.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";

export type SecretData = Record<string, string>;

function decodeSecret(secret: Stored<"Secret"> | undefined): SecretData | undefined {
  return secret && recode(secret.data ?? {}, "base64", "utf8");
}

function recode(data: SecretData, from: BufferEncoding, to: BufferEncoding): SecretData {
  return Object.fromEntries(Object.entries(data).map(([key, text]) => [key, Buffer.from(text, from).toString(to)]));
}

/** The owners that a volume or a key should have: with the cluster among them, it is deleted with the cluster. */
export function ownersUnderPolicy(cluster: LedgerCluster, { ownerReferences = [] }: Partial<StoredMetadata>) {
  const others = ownerReferences.filter((owner) => owner.kind !== "LedgerCluster");
  return cluster.spec.deletionPolicy === "Delete" ? [...others, ownerReference(cluster)] : others;
}

/** One cluster's Secrets. They are read by name and never listed or watched, which the operator is not allowed. */
export class ClusterSecrets {
  constructor(
    private readonly api: Pick<KubeApi, "get" | "create" | "update">,
    private readonly cluster: LedgerCluster,
  ) {}

  async read(name: string): Promise<SecretData | undefined> {
    return decodeSecret(await this.api.get("Secret", { namespace: this.cluster.metadata.namespace, name }));
  }

  /** Writes what `revise` returns, if that differs. A concurrent change fails the write, so no key is overwritten. */
  async revise<Data extends SecretData>(
    name: string,
    revise: (current: SecretData | undefined) => Data | Promise<Data>,
  ): Promise<Data> {
    const { namespace, name: clusterName } = this.cluster.metadata;
    const secret = await this.api.get("Secret", { namespace, name });
    const label = secret?.metadata.labels?.[CLUSTER_LABEL];
    if (label !== undefined && label !== clusterName) {
      throw new Blocked("NameTaken", `The Secret ${name} belongs to the LedgerCluster ${label}. Use another name.`);
    }
    const current = decodeSecret(secret);
    const revised = await revise(current);
    const data = recode(revised, "utf8", "base64");
    const ownerReferences = ownersUnderPolicy(this.cluster, secret?.metadata ?? {});
    if (!secret) {
      const metadata = { namespace, name, labels: objectLabels(clusterName), ownerReferences };
      await this.api.create("Secret", { metadata, data });
      return revised;
    }
    // A Secret that the user made stays the user's, whatever the deletion policy.
    const reowned = label !== undefined && !isDeepStrictEqual(ownerReferences, secret.metadata.ownerReferences ?? []);
    if (reowned || !isDeepStrictEqual(revised, current)) {
      const metadata = reowned ? { ...secret.metadata, ownerReferences } : secret.metadata;
      await this.api.update("Secret", { ...secret, metadata, data });
    }
    return revised;
  }
}

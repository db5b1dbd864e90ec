import { isDeepStrictEqual } from "node:util";
import { decodeText } from "../../core/files/text.js";
import type { KubeApi } from "../kube/api.js";
import { Blocked } from "../kube/conditions.js";
import type { Stored } from "../kube/objects.js";
import { CLUSTER_LABEL, objectLabels, ownersUnderPolicy } from "../manifests/names.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";

export type SecretData = Record<string, string>;

function decodeSecret(secret: Stored<"Secret"> | undefined): SecretData | undefined {
  return (
    secret && Object.fromEntries(Object.entries(secret.data ?? {}).map(([key, value]) => [key, textOf(key, value)]))
  );
}

/** `kubectl create secret --from-file` stores a file as it was saved, which may be as UTF-16. */
function textOf(key: string, base64: string): string {
  const bytes = Buffer.from(base64, "base64");
  try {
    return decodeText(bytes, key);
  } catch {
    // A Secret may hold entries that are not text, for other programs.
    return bytes.toString();
  }
}

/** An entry that did not change keeps its bytes, which decoding may not have preserved. */
function encodeSecret(revised: SecretData, stored: SecretData = {}): SecretData {
  const before = new Map(Object.entries(stored));
  const entries = Object.entries(revised).map(([key, text]) => {
    const base64 = before.get(key);
    return [key, base64 !== undefined && textOf(key, base64) === text ? base64 : Buffer.from(text).toString("base64")];
  });
  return Object.fromEntries(entries);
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
    const data = encodeSecret(revised, secret?.data);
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

import type { KubeApi } from "../kube/api.js";
import { Blocked } from "../kube/conditions.js";
import { isMarkedTrue } from "../kube/objects.js";
import { secretNames } from "../manifests/names.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import { addressOf, type BackupAddress } from "./location.js";

export interface RestoreSource extends BackupAddress {
  /** By region. */
  keySecrets: Map<string, string>;
}

export async function resolveRestore(
  api: Pick<KubeApi, "get">,
  cluster: LedgerCluster,
): Promise<RestoreSource | undefined> {
  const { restoreFrom, regions } = cluster.spec;
  if (!restoreFrom) return undefined;
  const refuse = (message: string) => new Blocked("RestoreInvalid", message);
  const { namespace } = cluster.metadata;
  const backup = restoreFrom.backup
    ? await api.get("LedgerBackup", { namespace, name: restoreFrom.backup })
    : undefined;
  if (restoreFrom.backup && !(backup && isMarkedTrue(backup, "Complete"))) {
    throw refuse(
      `The LedgerBackup ${restoreFrom.backup} ${backup ? "is not complete" : "does not exist"}. If the volumes already hold the ledger, remove restoreFrom.`,
    );
  }
  const parts = backup?.status?.regions ?? Object.entries(restoreFrom.urls ?? {}).map(([name, url]) => ({ name, url }));
  const address = addressOf(parts);
  if (!address) throw refuse("Each of restoreFrom.urls must end in the name of the same backup.");

  const keySecrets = new Map(Object.entries(restoreFrom.keySecrets ?? {}));
  for (const { name } of parts) {
    if (!regions.some((region) => region.name === name))
      throw refuse(`Add the backup's region ${name} to spec.regions.`);
    if (keySecrets.has(name)) continue;
    if (!backup) throw refuse(`Name the Secret with the master keys of ${name} in restoreFrom.keySecrets.`);
    keySecrets.set(name, secretNames.keys(backup.spec.cluster, name));
  }
  if (!parts.some(({ name }) => name === regions[0]?.name)) {
    throw refuse("The first of spec.regions founds the ledger, so it must be one of the backup's regions.");
  }
  return { ...address, keySecrets };
}

import { TallystickError } from "../../core/errors.js";
import type { Context } from "../context.js";
import type { Admin } from "../credentials/connect.js";
import { ClusterSecrets } from "../credentials/secrets.js";
import type { Address } from "../kube/api.js";
import { Blocked, type Explanation, toConditions, toTimestamp } from "../kube/conditions.js";
import { isMarkedTrue } from "../kube/objects.js";
import { BACKUP_ACCESS_ANNOTATION } from "../manifests/pod-template.js";
import type { BackupPart, BackupStatus, LedgerBackup } from "../resources/ledger-backup.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import { backupAccessOf } from "./access.js";
import { callCluster } from "./call-cluster.js";
import { addressOf, partUrl } from "./location.js";

const POLL_MS = 1_000;
const WAIT_MS = 5_000;
const MAX_ATTEMPTS = 3;
const RUNNING: Outcome = { state: "running", reason: "Running", message: "Each region is writing its part." };

interface Outcome extends Explanation {
  state: "waiting" | "running" | "complete" | "failed";
  status?: BackupStatus;
}

export function isFinished(backup: LedgerBackup): boolean {
  return isMarkedTrue(backup, "Complete") || isMarkedTrue(backup, "Failed");
}

/** The ledger runs the backup and remembers it by name, so this only has to start it and copy its progress. */
export async function reconcileBackup(context: Context, address: Address): Promise<number | undefined> {
  const backup = await context.api.get("LedgerBackup", address);
  if (!backup || isFinished(backup)) return undefined;
  const { state, status, ...explanation } = await advance(context, backup).catch(outcomeOfError);
  const verdicts = [
    { type: "Complete", holds: state === "complete", ...explanation },
    { type: "Failed", holds: state === "failed", ...explanation },
  ];
  await context.reporter.status("LedgerBackup", backup, {
    ...backup.status,
    ...status,
    observedGeneration: backup.metadata.generation,
    conditions: toConditions(backup, verdicts, Date.now()),
  });
  if (state === "waiting") return WAIT_MS;
  if (state === "running") return POLL_MS;
  context.metrics.recordBackup(state);
  await context.reporter.event("LedgerBackup", backup.metadata, state === "failed" ? "Warning" : "Normal", explanation);
  return undefined;
}

function outcomeOfError(error: unknown): Outcome {
  if (error instanceof Blocked) return { state: "failed", reason: error.reason, message: error.message };
  if (!(error instanceof TallystickError)) throw error;
  if (error.kind === "InvalidArgument") return { state: "failed", reason: "BackupFailed", message: error.message };
  return waiting(error.message);
}

function waiting(message: string): Outcome {
  return { state: "waiting", reason: "WaitingForCluster", message };
}

async function advance(context: Context, backup: LedgerBackup): Promise<Outcome> {
  const { cluster: name } = backup.spec;
  const cluster = context.caches.LedgerCluster.get({ namespace: backup.metadata.namespace, name });
  const parts = backup.status?.regions;
  if (parts && cluster?.status?.clusterId !== backup.status?.clusterId) {
    throw new Blocked("ClusterGone", `The LedgerCluster ${name} was deleted before the backup was complete.`);
  }
  if (!cluster || !isMarkedTrue(cluster, "Available")) {
    return waiting(`Waiting for the LedgerCluster ${name} to ${cluster ? "be available" : "exist"}.`);
  }
  if (!parts) return chooseDestinations(context, backup, cluster);
  return callCluster(context, cluster, (admin) => follow(admin, parts, backup.status?.attempts ?? 1));
}

/** They are recorded before anything is written to them, so that retention can always find it. */
async function chooseDestinations(
  { api, caches }: Context,
  backup: LedgerBackup,
  cluster: LedgerCluster,
): Promise<Outcome> {
  const { namespace, name: clusterName } = cluster.metadata;
  const regions: BackupPart[] = [];
  for (const { name, voters } of cluster.status?.regions ?? []) {
    const region = await api.get("Region", { namespace, name });
    const url = region && partUrl(backup, clusterName, region);
    if (!url)
      throw new Blocked("NoDestination", `Give the Region ${name} a spec.backup, then create another LedgerBackup.`);
    const access = await backupAccessOf(region, new ClusterSecrets(api, cluster));
    const stale = voters.find((voter) => {
      const pod = caches.Pod.get({ namespace, name: voter });
      return pod && pod.metadata.annotations?.[BACKUP_ACCESS_ANNOTATION] !== access;
    });
    if (stale) return waiting(`Waiting for ${stale} to restart with its Region's backup claim or credentials.`);
    regions.push({ name, url });
  }
  return {
    ...RUNNING,
    status: { regions, clusterId: cluster.status?.clusterId, attempts: 1, startedAt: toTimestamp(Date.now()) },
  };
}

async function follow(admin: Admin, parts: BackupPart[], attempts: number): Promise<Outcome> {
  const address = addressOf(parts);
  if (!address) throw new Blocked("BackupFailed", "The URLs in the status were changed. Create another LedgerBackup.");
  const start = () => admin.backups.start(address.location, { name: address.name });
  const progress = await admin.backups.progress(address.name).catch((error) => {
    if (error instanceof TallystickError && error.kind === "NotFound") return start();
    throw error;
  });
  if (progress.state === "running") return RUNNING;
  if (progress.state === "failed") {
    if (attempts >= MAX_ATTEMPTS) throw new Blocked("BackupFailed", progress.error);
    // The pod that was writing may only have been restarted.
    if (Date.now() - progress.finishedMs < WAIT_MS)
      return { state: "waiting", reason: "Retrying", message: progress.error };
    await start();
    return { ...RUNNING, status: { attempts: attempts + 1 } };
  }
  const regions = parts.flatMap((part) => {
    const written = progress.parts.find(({ region }) => region === part.name);
    return written ? [{ ...part, bytes: written.bytes }] : [];
  });
  const status = { regions, completedAt: toTimestamp(progress.finishedMs) };
  return { state: "complete", reason: "Verified", message: "Every part was written and read back.", status };
}

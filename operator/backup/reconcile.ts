import { TallystickError } from "../../core/errors.js";
import type { BackupProgress } from "../../sdk/admin/backups.js";
import type { Context } from "../context.js";
import type { Admin } from "../credentials/connect.js";
import type { Address } from "../kube/api.js";
import { Blocked, type Explanation, toConditions, toTimestamp } from "../kube/conditions.js";
import { isMarkedTrue } from "../kube/objects.js";
import type { BackupPart, BackupStatus, LedgerBackup } from "../resources/ledger-backup.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import { callCluster } from "./call-cluster.js";
import { addressOf, partUrl } from "./location.js";

const POLL_MS = 1_000;
const WAIT_MS = 5_000;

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
  const { state, status, ...explanation } = await advance(context, backup).catch((error): Outcome => {
    if (error instanceof Blocked) return { state: "failed", reason: error.reason, message: error.message };
    const refused = error instanceof TallystickError && error.kind === "InvalidArgument";
    if (refused) return { state: "failed", reason: "BackupFailed", message: error.message };
    throw error;
  });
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

async function advance(context: Context, backup: LedgerBackup): Promise<Outcome> {
  const { cluster: name } = backup.spec;
  const cluster = context.caches.LedgerCluster.get({ namespace: backup.metadata.namespace, name });
  const parts = backup.status?.regions;
  if (parts && cluster?.status?.clusterId !== backup.status?.clusterId) {
    throw new Blocked("ClusterGone", `The LedgerCluster ${name} was deleted before the backup was complete.`);
  }
  if (!cluster || !isMarkedTrue(cluster, "Available")) {
    const message = `Waiting for the LedgerCluster ${name} to ${cluster ? "be available" : "exist"}.`;
    return { state: "waiting", reason: "WaitingForCluster", message };
  }
  const running = { state: "running", reason: "Running", message: "Each region is writing its part." } as const;
  if (!parts) return start(context, backup, cluster, running);

  const progress = await callCluster(context, cluster, (admin) => progressOf(admin, parts));
  if (progress.state === "running") return running;
  if (progress.state === "failed") return { state: "failed", reason: "BackupFailed", message: progress.error };
  const regions = parts.flatMap((part) => {
    const written = progress.parts.find(({ region }) => region === part.name);
    return written ? [{ ...part, bytes: written.bytes }] : [];
  });
  const status = { regions, completedAt: toTimestamp(progress.finishedMs) };
  return { state: "complete", reason: "Verified", message: "Every part was written and read back.", status };
}

/** The destinations are recorded before anything is written to them, so that retention can always find it. */
function start({ caches }: Context, backup: LedgerBackup, cluster: LedgerCluster, running: Outcome): Outcome {
  const { namespace, name: clusterName } = cluster.metadata;
  const regions = (cluster.status?.regions ?? []).map(({ name }) => {
    const region = caches.Region.get({ namespace, name });
    const url = region && partUrl(backup, clusterName, region);
    if (url) return { name, url };
    throw new Blocked("NoDestination", `Give the Region ${name} a spec.backup, then create another LedgerBackup.`);
  });
  // A destination that was only just given reaches the pods with their next restart.
  const ready = cluster.status?.conditions?.find(({ type }) => type === "Ready");
  if (ready?.reason === "Upgrading" || ready?.reason === "Promoting") {
    return { state: "waiting", reason: "WaitingForCluster", message: `Waiting for ${clusterName} to settle.` };
  }
  return { ...running, status: { regions, clusterId: cluster.status?.clusterId, startedAt: toTimestamp(Date.now()) } };
}

async function progressOf(admin: Admin, parts: BackupPart[]): Promise<BackupProgress> {
  const address = addressOf(parts);
  if (!address) throw new Blocked("BackupFailed", "The URLs in the status were changed. Create another LedgerBackup.");
  try {
    return await admin.backups.progress(address.name);
  } catch (error) {
    if (!(error instanceof TallystickError && error.kind === "NotFound")) throw error;
    return admin.backups.start(address.location, { name: address.name });
  }
}

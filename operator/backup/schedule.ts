import { Cron } from "croner";
import { messageOf } from "../../core/errors.js";
import type { Context } from "../context.js";
import { type Address, hasStatus } from "../kube/api.js";
import { isMarkedTrue } from "../kube/objects.js";
import { objectLabels } from "../manifests/names.js";
import { GROUP } from "../resources/common.js";
import type { LedgerBackup } from "../resources/ledger-backup.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import { callCluster } from "./call-cluster.js";
import { addressOf } from "./location.js";
import { isFinished } from "./reconcile.js";

/** Holds the id of the ledger whose schedule made the backup. Retention touches no other. */
const SCHEDULED_LABEL = `${GROUP}/scheduled-for`;
const FAILURES_KEPT = 3;
const LONGEST_SLEEP_MS = 60_000;

export interface SchedulePlan {
  /** The name of a backup that is due. */
  create: string | undefined;
  expired: LedgerBackup[];
  nextAtMs: number;
}

/** Named after the time at which it was due, a backup is made once however often this runs. Missed runs make one. */
export function planSchedule(
  { metadata }: LedgerCluster,
  { schedule, keep }: NonNullable<LedgerCluster["spec"]["backup"]>,
  scheduled: LedgerBackup[],
  nowMs: number,
): SchedulePlan {
  const cron = new Cron(schedule, { timezone: "UTC" });
  const [due] = cron.previousRuns(1, new Date(nowMs));
  const name = due && `${metadata.name}-${due.toISOString().slice(0, 16).replace(/[-:]/g, "").replace("T", "-")}`;
  const newestFirst = scheduled.toSorted((a, b) => (a.metadata.name < b.metadata.name ? 1 : -1));
  const isDue = due !== undefined && due.getTime() >= Date.parse(metadata.creationTimestamp);
  const isNew = name !== undefined && name > (newestFirst[0]?.metadata.name ?? "");
  return {
    create: isDue && isNew && scheduled.every(isFinished) ? name : undefined,
    expired: [
      ...newestFirst.filter((backup) => isMarkedTrue(backup, "Complete")).slice(keep),
      ...newestFirst.filter((backup) => isMarkedTrue(backup, "Failed")).slice(FAILURES_KEPT),
    ],
    nextAtMs: cron.nextRun(new Date(nowMs))?.getTime() ?? Infinity,
  };
}

export async function reconcileSchedule(context: Context, address: Address): Promise<number | undefined> {
  const { api, caches, reporter } = context;
  const cluster = caches.LedgerCluster.get(address);
  const clusterId = cluster?.status?.clusterId;
  if (!cluster?.spec.backup || cluster.spec.paused || !clusterId) return undefined;
  const { namespace, name: clusterName } = cluster.metadata;
  const { items } = await api.list("LedgerBackup", namespace, `${SCHEDULED_LABEL}=${clusterId}`);
  let plan: SchedulePlan;
  try {
    plan = planSchedule(cluster, cluster.spec.backup, items, Date.now());
  } catch (error) {
    const message = `No backup is made, because spec.backup.schedule is invalid: ${messageOf(error)}`;
    await reporter.event("LedgerCluster", cluster.metadata, "Warning", { reason: "ScheduleInvalid", message });
    return LONGEST_SLEEP_MS;
  }
  if (plan.create) {
    // It has no owner: a backup must outlive its cluster.
    const labels = { ...objectLabels(clusterName), [SCHEDULED_LABEL]: clusterId };
    const manifest = { metadata: { namespace, name: plan.create, labels }, spec: { cluster: clusterName } };
    await api.create("LedgerBackup", manifest).catch((error) => {
      if (!hasStatus(error, 409)) throw error;
    });
  }
  for (const backup of plan.expired) await expire(context, cluster, backup);
  return Math.min(plan.nextAtMs - Date.now() + 1_000, LONGEST_SLEEP_MS);
}

/** The stored parts go first, since the object is the only record of where they are. */
async function expire(context: Context, cluster: LedgerCluster, backup: LedgerBackup): Promise<void> {
  const { name, namespace } = backup.metadata;
  const isBeingRestored = context.caches.LedgerCluster.list(namespace).some(
    (other) => other.spec.restoreFrom?.backup === name && !isMarkedTrue(other, "Available"),
  );
  if (isBeingRestored) return;
  const stored = addressOf(backup.status?.regions ?? []);
  try {
    if (stored)
      await callCluster(context, cluster, (admin) =>
        admin.backups.delete(stored.location, stored.name, { timeoutMs: 60_000 }),
      );
  } catch (error) {
    const failure = { reason: "RetentionFailed", message: `Could not delete the backup ${name}: ${messageOf(error)}` };
    return context.reporter.event("LedgerCluster", cluster.metadata, "Warning", failure);
  }
  await context.api.delete("LedgerBackup", backup.metadata);
  const expiry = { reason: "BackupExpired", message: `Deleted the backup ${name}.` };
  await context.reporter.event("LedgerCluster", cluster.metadata, "Normal", expiry);
}

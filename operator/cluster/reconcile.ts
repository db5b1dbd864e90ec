import { type RestoreSource, resolveRestore } from "../backup/restore-source.js";
import type { Context } from "../context.js";
import { ensureCredentials, readCredentials } from "../credentials/credentials.js";
import { ClusterSecrets } from "../credentials/secrets.js";
import { type Address, hasStatus } from "../kube/api.js";
import { Blocked, type Explanation, type Verdict } from "../kube/conditions.js";
import { plan } from "../plan/plan.js";
import { type Action, blocked, isAction, type Step } from "../plan/step.js";
import type { LedgerCluster } from "../resources/ledger-cluster.js";
import { act, type Scene } from "./act.js";
import { askNodes } from "./ask-nodes.js";
import { type RegionInventory, readInventory } from "./inventory.js";
import { NodeConnections } from "./node-connections.js";
import { observe } from "./observe.js";
import { clusterStatus } from "./status.js";
import { reconcileVolumes } from "./volumes.js";
import { applyBudgets, applyWorkloads, checkRegions } from "./workloads.js";

/** Elections and catching up cause no Kubernetes event, so even a settled ledger is asked again. */
const AGAIN_IN_MS = { acted: 0, wait: 1_000, blocked: 5_000, settled: 15_000 };

interface Preparation {
  blocker?: Step;
  storage?: Verdict;
  restore?: RestoreSource | undefined;
}

/** Observe, plan, act: one step each time. */
export async function reconcileCluster(context: Context, address: Address): Promise<number | undefined> {
  const cluster = await context.api.get("LedgerCluster", address);
  if (!cluster || cluster.metadata.deletionTimestamp) {
    context.metrics.forgetCluster(address);
    return undefined;
  }
  const inventory = await readInventory(context.api, cluster);
  const secrets = new ClusterSecrets(context.api, cluster);
  const { blocker, storage, restore } = cluster.spec.paused ? {} : await prepare(context, cluster, inventory, secrets);

  const connections = new NodeConnections(await readCredentials(secrets, cluster));
  try {
    const answers = await askNodes(cluster, inventory, connections);
    const observation = observe(cluster, inventory, context.caches.Node.list(), answers);
    const step = blocker ?? plan(observation);
    if (!cluster.spec.paused && !blocker) await applyBudgets(context, cluster, observation);

    const backups = context.caches.LedgerBackup.list(cluster.metadata.namespace);
    const shown = { ...step, ...context.reporter.failureOf(cluster.metadata, step) };
    const inputs = { cluster, observation, ledger: answers.status, step: shown, storage, backups, nowMs: Date.now() };
    const reported = await context.reporter.status("LedgerCluster", cluster, clusterStatus(inputs));
    context.metrics.recordCluster(reported, observation);
    await announceChanges(context, cluster, reported, step);
    await explainSilentPods(context, cluster, inventory, connections);

    if (cluster.spec.paused) return AGAIN_IN_MS.settled;
    if (!isAction(step)) return AGAIN_IN_MS[step.kind];
    await takeStep(context, { cluster, inventory, connections, informant: answers.informant, restore }, step);
    return AGAIN_IN_MS.acted;
  } finally {
    await connections.close();
  }
}

/** Writes all that needs no decision: Secrets first, so that a volume never exists without its key. */
async function prepare(
  context: Context,
  cluster: LedgerCluster,
  inventory: RegionInventory[],
  secrets: ClusterSecrets,
): Promise<Preparation> {
  try {
    const claims = inventory.flatMap((region) => [...region.claims.values()]);
    const storage = await reconcileVolumes(context.api, cluster, claims);
    checkRegions(inventory);
    const restore = cluster.status?.clusterId ? undefined : await resolveRestore(context.api, cluster);
    const expiresAtMs = await ensureCredentials(secrets, {
      cluster,
      regions: inventory.map(({ name, claims }) => ({ name, hasData: claims.size > 0 })),
      keySources: restore?.keySecrets ?? new Map(),
      clusterDomain: context.clusterDomain,
      nowMs: Date.now(),
    });
    context.metrics.recordCertificateExpiry(cluster.metadata, expiresAtMs);
    await applyWorkloads(context, cluster, inventory, secrets);
    return { storage, restore };
  } catch (error) {
    if (error instanceof Blocked) return { blocker: blocked(error.reason, error.message) };
    throw error;
  }
}

async function takeStep(context: Context, scene: Scene, step: Action & Explanation): Promise<void> {
  const { metadata } = scene.cluster;
  try {
    await act(context, scene, step);
  } catch (error) {
    if (!hasStatus(error, 409)) await context.reporter.stepFailed(metadata, step, error);
    throw error;
  }
  context.metrics.recordStep(step.kind);
  await context.reporter.event("LedgerCluster", metadata, "Normal", step);
}

async function announceChanges({ reporter }: Context, before: LedgerCluster, after: LedgerCluster, step: Step) {
  for (const condition of after.status?.conditions ?? []) {
    const old = before.status?.conditions?.find(({ type }) => type === condition.type);
    if (old?.reason === condition.reason || condition.type === "Progressing") continue;
    const failing = condition.status === "False";
    const expected = condition.reason === "NotFounded" || (condition.type === "Ready" && step.kind !== "blocked");
    if (failing && !expected) await reporter.event("LedgerCluster", after.metadata, "Warning", condition);
    if (!failing && old) await reporter.event("LedgerCluster", after.metadata, "Normal", condition);
  }
}

/** A pod that runs and refuses the operator has a wrong token or certificate, or sits behind a NetworkPolicy. */
async function explainSilentPods(
  { reporter }: Context,
  cluster: LedgerCluster,
  inventory: RegionInventory[],
  connections: NodeConnections,
): Promise<void> {
  for (const { metadata, status } of inventory.flatMap((region) => [...region.pods.values()])) {
    const failure = connections.failures.get(metadata.name);
    if (!failure || metadata.deletionTimestamp || !status?.containerStatuses?.[0]?.started) continue;
    const message = `${metadata.name} does not answer the operator: ${failure}`;
    await reporter.event("LedgerCluster", cluster.metadata, "Warning", { reason: "PodUnreachable", message });
  }
}

import { Cron } from "croner";
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import { type Address, keyOf } from "./kube/api.js";
import { KINDS, type Kind } from "./kube/objects.js";
import type { Observation } from "./plan/observation.js";
import type { Action } from "./plan/step.js";
import type { LedgerCluster } from "./resources/ledger-cluster.js";

const PREFIX = "tallystick_operator_";
const STEPS: Action["kind"][] = ["found", "promote", "removeMember", "restartPod", "scale"];

type Labels = Record<string, string>;

/** What is known of one cluster. Gauges are filled from it at each scrape, so a deleted cluster leaves no series. */
interface ClusterFacts {
  labels: Labels;
  seen?: { cluster: LedgerCluster; observation: Observation };
  certificateExpiresAtMs?: number;
}

export class OperatorMetrics {
  readonly registry = new Registry();
  private readonly clusters = new Map<string, ClusterFacts>();
  private readonly queueDepths = new Map<string, () => number>();
  private readonly reconciles = this.counter("reconciles_total", "Reconciles that ended.", ["controller", "result"]);
  private readonly steps = this.counter("steps_total", "Steps taken on ledgers.", ["step"]);
  private readonly writes = this.counter("api_writes_total", "Requests to change a Kubernetes object.", ["kind"]);
  private readonly backups = this.counter("backups_total", "Backups that ended.", ["result"]);
  private readonly watchErrors = this.counter("watch_errors_total", "Lists and watches that failed.", []);
  private readonly leading = new Gauge({
    name: `${PREFIX}leader`,
    help: "1 in the operator that holds the lease.",
    registers: [this.registry],
  });
  private readonly durations = new Histogram({
    name: `${PREFIX}reconcile_duration_seconds`,
    help: "How long a reconcile took.",
    labelNames: ["controller"],
    buckets: [0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30],
    registers: [this.registry],
  });

  constructor() {
    collectDefaultMetrics({ register: this.registry });
    for (const step of STEPS) this.steps.inc({ step }, 0);
    for (const kind of Object.keys(KINDS)) this.writes.inc({ kind }, 0);
    for (const result of ["complete", "failed"]) this.backups.inc({ result }, 0);
    this.gauge("queue_depth", "Objects that wait for a reconcile.", ["controller"], () =>
      [...this.queueDepths].map(([controller, depth]) => [{ controller }, depth()]),
    );
    this.describeClusters();
  }

  /** Wraps a controller's work, to count and time it. */
  instrument<Result>(controller: string, depth: () => number, work: (address: Address) => Promise<Result>) {
    this.queueDepths.set(controller, depth);
    for (const result of ["success", "error"]) this.reconciles.inc({ controller, result }, 0);
    return async (address: Address): Promise<Result> => {
      const stopTimer = this.durations.startTimer({ controller });
      let result = "error";
      try {
        const outcome = await work(address);
        result = "success";
        return outcome;
      } finally {
        stopTimer();
        this.reconciles.inc({ controller, result });
      }
    };
  }

  recordLeading(): void {
    this.leading.set(1);
  }

  recordStep(step: Action["kind"]): void {
    this.steps.inc({ step });
  }

  recordWrite(kind: Kind): void {
    this.writes.inc({ kind });
  }

  recordBackup(result: "complete" | "failed"): void {
    this.backups.inc({ result });
  }

  recordWatchError(): void {
    this.watchErrors.inc();
  }

  recordCluster(cluster: LedgerCluster, observation: Observation): void {
    this.factsOf(cluster.metadata).seen = { cluster, observation };
  }

  recordCertificateExpiry(address: Address, expiresAtMs: number): void {
    this.factsOf(address).certificateExpiresAtMs = expiresAtMs;
  }

  forgetCluster(address: Address): void {
    this.clusters.delete(keyOf(address));
  }

  private factsOf(address: Address): ClusterFacts {
    // Not `namespace`, which Prometheus sets to the operator's own.
    const labels = { ledger_namespace: address.namespace ?? "", ledger: address.name };
    const facts = this.clusters.get(keyOf(address)) ?? { labels };
    this.clusters.set(keyOf(address), facts);
    return facts;
  }

  private describeClusters(): void {
    const each = (
      name: string,
      help: string,
      labelNames: string[],
      read: (facts: ClusterFacts) => [Labels, number][],
    ) =>
      this.gauge(name, help, ["ledger_namespace", "ledger", ...labelNames], () =>
        [...this.clusters.values()].flatMap((facts) =>
          read(facts).map(([labels, value]): [Labels, number] => [{ ...facts.labels, ...labels }, value]),
        ),
      );
    const seconds = (timeMs: number | undefined): [Labels, number][] => (timeMs ? [[{}, timeMs / 1000]] : []);

    each("condition", "1 while a condition of a LedgerCluster is True.", ["condition"], ({ seen }) =>
      (seen?.cluster.status?.conditions ?? []).map(({ type, status }) => [
        { condition: type },
        Number(status === "True"),
      ]),
    );
    each("members", "A region's members.", ["region", "role"], ({ seen }) =>
      (seen?.cluster.status?.regions ?? []).flatMap(({ name, voters, learners }): [Labels, number][] => [
        [{ region: name, role: "voter" }, voters.length],
        [{ region: name, role: "learner" }, learners.length],
      ]),
    );
    each("misplaced_pods", "Pods on a node outside their Region.", ["region"], ({ seen }) =>
      (seen?.observation.regions ?? []).map(({ name, slots }) => [
        { region: name },
        slots.filter(({ pod }) => pod?.misplaced).length,
      ]),
    );
    each("last_backup_timestamp_seconds", "When the newest backup was complete.", [], ({ seen }) =>
      seconds(Date.parse(seen?.cluster.status?.lastBackup?.completedAt ?? "")),
    );
    each("backup_due_timestamp_seconds", "When the schedule first asks for a newer backup.", [], ({ seen }) =>
      seconds(seen && backupDueMs(seen.cluster)),
    );
    each("certificate_expiry_timestamp_seconds", "When the first certificate in the Secrets expires.", [], (facts) =>
      seconds(facts.certificateExpiresAtMs),
    );
  }

  private counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name: PREFIX + name, help, labelNames, registers: [this.registry] });
  }

  private gauge(name: string, help: string, labelNames: string[], read: () => [Labels, number][]): void {
    new Gauge({
      name: PREFIX + name,
      help,
      labelNames,
      registers: [this.registry],
      collect() {
        this.reset();
        for (const [labels, value] of read()) this.set(labels, value);
      },
    });
  }
}

/** A schedule that cannot be read or never fires is due at once, so that it alerts as overdue. */
function backupDueMs({ metadata, spec, status }: LedgerCluster): number | undefined {
  if (!spec.backup) return undefined;
  const since = new Date(status?.lastBackup?.completedAt ?? metadata.creationTimestamp);
  try {
    return (new Cron(spec.backup.schedule, { timezone: "UTC" }).nextRun(since) ?? since).getTime();
  } catch {
    return since.getTime();
  }
}

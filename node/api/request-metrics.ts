import { Counter, Histogram, type Registry } from "prom-client";
import { ERROR_KINDS } from "../../core/errors.js";
import { METHODS } from "./methods.js";
import { NODE_METRICS } from "./metric-names.js";

const BUCKETS_SECONDS = [0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5];

interface Series {
  counts: Map<string, number>;
  duration: { observe(seconds: number): void };
}

/** Counts calls in plain numbers, and hands them to prom-client only when scraped: its labels cost too much a call. */
export class RequestMetrics {
  readonly #series = new Map<string, Series>();
  readonly #durations: Histogram<"method">;

  constructor(registry: Registry) {
    const series = this.#series;
    new Counter({
      name: NODE_METRICS.requests,
      help: "Client calls, by method and by outcome: ok, NotLeader, or an error kind.",
      labelNames: ["method", "outcome"],
      registers: [registry],
      collect() {
        this.reset();
        for (const [method, { counts }] of series) {
          for (const [outcome, count] of counts) this.inc({ method, outcome }, count);
        }
      },
    });
    this.#durations = new Histogram({
      name: NODE_METRICS.requestDuration,
      help: "From the arrival of a client call to its answer.",
      labelNames: ["method"],
      buckets: BUCKETS_SECONDS,
      registers: [registry],
    });
    // A rate needs a first sample, so the series that alerts watch start at zero.
    for (const method of ["Check", "Write"]) {
      this.#durations.zero({ method });
      for (const outcome of ["ok", "NotLeader", ...ERROR_KINDS]) this.#seriesOf(method).counts.set(outcome, 0);
    }
  }

  /** Returns the method's label, which is never a caller's own text. */
  record(method: string, outcome: string, elapsedMs: number): string {
    const label = METHODS.has(method) ? method : "unknown";
    const { counts, duration } = this.#seriesOf(label);
    counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
    duration.observe(elapsedMs / 1000);
    return label;
  }

  #seriesOf(method: string): Series {
    let series = this.#series.get(method);
    if (series === undefined) {
      series = { counts: new Map(), duration: this.#durations.labels({ method }) };
      this.#series.set(method, series);
    }
    return series;
  }
}

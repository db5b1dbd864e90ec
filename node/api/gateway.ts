import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { TallystickError } from "../../core/errors.js";
import type { Failure } from "../../proto/generated/tallystick/v1/common.js";
import { NotLeaderError } from "../cluster/group.js";
import { describeFault } from "../fault-trace.js";
import { type ClientCall, Redirect } from "./client-call.js";
import type { RequestMetrics } from "./request-metrics.js";
import type { Router } from "./router.js";

export type Answer =
  { response: Uint8Array; failure?: undefined } | { response?: undefined; failure: Failure; electing: boolean };

/** Long polls would hold up a shutdown, and their callers resume by themselves. */
const LONG_POLL = "ReadBlocks";
const ELECTION_WAIT_MS = 3000;
const ELECTION_POLL_MS = 100;
const LOGGED_FAILURES_PER_SECOND = 200;

/** The one way in for every client call. It measures and logs the call, and turns what it throws into a `Failure`. */
export class Gateway {
  readonly #router: Router;
  readonly #metrics: RequestMetrics;
  readonly #logger: Logger;
  readonly #logsEveryCall: boolean;
  #running = 0;
  #draining = false;
  #logged = { second: 0, count: 0 };

  constructor(router: Router, metrics: RequestMetrics, logger: Logger) {
    this.#router = router;
    this.#metrics = metrics;
    this.#logger = logger;
    this.#logsEveryCall = logger.isLevelEnabled("debug");
  }

  /** Never rejects. */
  async call(call: ClientCall): Promise<Answer> {
    const startedMs = performance.now();
    const weight = call.method === LONG_POLL ? 0 : 1;
    this.#running += weight;
    try {
      if (this.#draining) throw new Redirect("This node is shutting down. Call another.", []);
      const response = await this.#router.route(call, true);
      this.#metrics.record(call.method, "ok", performance.now() - startedMs);
      if (this.#logsEveryCall) this.#logger.debug({ requestId: call.requestId, method: call.method }, "call answered");
      return { response };
    } catch (error) {
      const electing = error instanceof NotLeaderError || (error instanceof Redirect && error.electing);
      return { failure: this.refuse(call, error, performance.now() - startedMs), electing };
    } finally {
      this.#running -= weight;
    }
  }

  /** For clients that do not follow hints: waits out an election, rather than answer NotLeader. */
  async callPatiently(call: ClientCall): Promise<Answer> {
    const untilMs = Math.min(call.deadlineMs, Date.now() + ELECTION_WAIT_MS) - ELECTION_POLL_MS;
    for (;;) {
      const answer = await this.call(call);
      if (answer.failure === undefined || !answer.electing || Date.now() >= untilMs) return answer;
      await sleep(ELECTION_POLL_MS);
    }
  }

  /** Messages may quote a tenant's text, so they go to the caller and never to the log. */
  refuse(call: Pick<ClientCall, "method" | "requestId">, error: unknown, elapsedMs = 0): Failure {
    const failure = failureOf(error, call.requestId);
    const method = this.#metrics.record(call.method, failure.kind, elapsedMs);
    if (this.#mayLog()) {
      const fields = { requestId: call.requestId, method, kind: failure.kind };
      if (failure.kind === "Internal") this.#logger.error({ ...fields, trace: describeFault(error) }, "call failed");
      else this.#logger[failure.kind === "NotLeader" ? "info" : "warn"](fields, "call refused");
    }
    return failure;
  }

  /** Turns new calls away, and waits a while for those under way. */
  async drain(patienceMs: number): Promise<void> {
    this.#draining = true;
    const untilMs = performance.now() + patienceMs;
    do await sleep(10);
    while (this.#running > 0 && performance.now() < untilMs);
  }

  /** A flood of bad calls must not fill the disk. The metrics still count each. */
  #mayLog(): boolean {
    const second = Math.floor(performance.now() / 1000);
    if (second !== this.#logged.second) this.#logged = { second, count: 0 };
    this.#logged.count += 1;
    return this.#logged.count <= LOGGED_FAILURES_PER_SECOND;
  }
}

function failureOf(error: unknown, requestId: string): Failure {
  if (error instanceof NotLeaderError) {
    return failureOf(new Redirect("No leader is known. Try again.", []), requestId);
  }
  if (!(error instanceof TallystickError)) {
    const message = "The node failed to answer. Its log has the details, under this request id.";
    return { kind: "Internal", message, requestId, leaderHints: [] };
  }
  const redirected = error instanceof Redirect;
  return {
    kind: redirected ? "NotLeader" : error.kind,
    message: error.message,
    requestId,
    retryAfterMs: error.retryAfterMs === undefined ? undefined : Math.min(Math.ceil(error.retryAfterMs), 2 ** 31),
    leaderHints: redirected ? [...error.hints] : [],
  };
}

import { TallystickError } from "../../core/errors.js";
import type { Reply } from "../../proto/generated/tallystick/v1/session.js";
import type { Logger } from "../options.js";
import type { RetryBudget } from "../resilience/retry-budget.js";
import { backoffMs, type Policy } from "../resilience/retry-policy.js";
import type { ActiveCalls, Interruptible } from "./active-calls.js";
import { Connection, type Exchange } from "./connection.js";
import { errorOfFailure, withRequestId } from "./failure.js";
import type { Route } from "./route.js";

/** Following a hint is not a retry, but two nodes that point at each other must not be followed for ever. */
const FREE_REDIRECTS = 3;
const REDIAL_WHILE_WAITING_MS = 250;

/** What the calls of one client share. */
export interface CallEnvironment {
  readonly active: ActiveCalls;
  /** Calls that have no connection yet. The transport resumes them when one changes. */
  readonly waiting: Set<{ resume(): void }>;
  readonly budget: RetryBudget;
  readonly logger: Logger | undefined;
  newRequestId(): string;
}

export interface CallPlan<Response> {
  method: string;
  request: Uint8Array;
  responseType: { decode(bytes: Uint8Array): Response };
  route: Route;
  policy: Policy;
  isWrite: boolean;
  requestId: string;
  timeoutMs: number;
  /** Counted from the first failure. */
  retryForMs: number;
  signal: AbortSignal | undefined;
  /** Told the id under which the node knows the attempt that succeeded. */
  trace: { requestId: string } | undefined;
}

/** `unsent`: no node worked on it. `refused`: one did, and did not run it. `unknown`: it may have run. */
type Progress = "unsent" | "refused" | "unknown";

/** One call, from its first attempt to its result. */
export class PendingCall<Response> implements Exchange, Interruptible {
  readonly method: string;
  readonly request: Uint8Array;
  readonly deadlineMs: number;
  readonly signal: AbortSignal | undefined;
  callId = 0;

  #connection: Connection | undefined;
  #avoid: Connection | undefined;
  #timer: NodeJS.Timeout | undefined;
  #lastError: TallystickError | undefined;
  #retryUntilMs: number | undefined;
  #retries = 0;
  #waits = 0;
  #redirects = 0;
  #mayHaveRun = false;
  #epochWhenSent = 0;
  #followedFailover = false;

  constructor(
    private readonly environment: CallEnvironment,
    private readonly plan: CallPlan<Response>,
    private readonly resolve: (response: Response) => void,
    private readonly reject: (reason: unknown) => void,
  ) {
    const nowMs = performance.now();
    this.method = plan.method;
    this.request = plan.request;
    this.signal = plan.signal;
    this.deadlineMs = nowMs + plan.timeoutMs;
    environment.budget.recordCall(nowMs);
  }

  start(): void {
    this.environment.active.add(this);
    this.#attempt(true);
  }

  resume(): void {
    this.#stopWaiting();
    this.#attempt(false);
  }

  onReply(reply: Reply, connection: Connection): void {
    this.#connection = undefined;
    const { failure } = reply;
    if (failure === undefined) {
      this.plan.route.served(connection, reply.leader);
      this.#succeed(reply.response, connection);
      return;
    }
    const error = errorOfFailure(failure, this.#requestIdOn(connection));
    if (!error.retriable) this.fail(error);
    else if (error.kind === "RateLimited") this.#retry(error, "refused");
    else {
      this.#leave(connection, failure.leaderHints);
      if (failure.kind === "NotLeader") this.#redirect(error, failure.leaderHints.length > 0);
      else this.#retry(error, "unknown");
    }
  }

  onLost(error: TallystickError, connection: Connection): void {
    this.#connection = undefined;
    this.#leave(connection, []);
    this.#retry(withRequestId(error, this.#requestIdOn(connection)), this.callId === 0 ? "unsent" : "unknown");
  }

  expire(): void {
    const sentOn = this.callId === 0 ? undefined : this.#connection;
    if (sentOn === undefined && this.#lastError) {
      this.#giveUp(this.#lastError);
      return;
    }
    if (sentOn) {
      this.#mayHaveRun = true;
      // With short deadlines, this is the only sign of a node that answers pings and nothing else.
      this.plan.route.failed(sentOn, []);
    }
    const message = `No answer came within ${this.plan.timeoutMs} ms. Check the cluster, or allow more time.`;
    const details = { requestId: sentOn && this.#requestIdOn(sentOn), cause: this.#lastError };
    this.#giveUp(new TallystickError("Timeout", message, details));
  }

  fail(reason: unknown): void {
    if (!this.environment.active.remove(this)) return;
    this.#stopWaiting();
    this.#connection?.forget(this);
    this.reject(reason);
  }

  #attempt(fresh: boolean): void {
    const choice = this.plan.route.choose(this.#avoid, fresh);
    if (choice instanceof Connection) {
      this.#connection = choice;
      this.#epochWhenSent = this.plan.route.epoch;
      choice.send(this);
    } else if (choice === undefined) {
      this.#waitForConnection();
    } else {
      this.plan.route.failed(undefined, []);
      this.#retry(choice, "unsent");
    }
  }

  #succeed(bytes: Uint8Array, connection: Connection): void {
    let response: Response;
    try {
      response = this.plan.responseType.decode(bytes);
    } catch (cause) {
      const details = { cause, requestId: this.#requestIdOn(connection) };
      this.fail(new TallystickError("Internal", `The node's reply to ${this.method} cannot be read.`, details));
      return;
    }
    if (this.plan.trace) this.plan.trace.requestId = this.#requestIdOn(connection);
    this.environment.active.remove(this);
    this.resolve(response);
  }

  #leave(connection: Connection, hints: readonly string[]): void {
    this.#avoid = connection;
    this.plan.route.failed(connection, hints);
  }

  #redirect(error: TallystickError, hinted: boolean): void {
    const { route } = this.plan;
    const free = hinted && this.#redirects++ < FREE_REDIRECTS;
    this.#lastError = error;
    if (free && route.readyLeader()) this.#attempt(true);
    else if (free && route.diallingLeader) this.#waitForConnection();
    else this.#retry(error, "unsent");
  }

  /** If the dialling takes long, the call looks again for whatever else there is. */
  #waitForConnection(): void {
    this.environment.waiting.add(this);
    this.#after(REDIAL_WHILE_WAITING_MS, () => this.#attempt(true));
  }

  #retry(error: TallystickError, progress: Progress): void {
    const { policy } = this.plan;
    this.#lastError = error;
    this.#mayHaveRun ||= progress === "unknown";
    const permitted = policy.mode === "always" || (policy.mode === "connection-only" && progress !== "unknown");
    if (!error.retriable || !permitted || this.#retries++ >= policy.maxRetries) this.#giveUp(error);
    else this.#backOff(error, progress !== "unsent");
  }

  #backOff(error: TallystickError, addsLoad: boolean): void {
    const nowMs = performance.now();
    const delayMs = backoffMs(this.plan.policy, this.#waits++, error.retryAfterMs);
    const rateLimited = error.kind === "RateLimited";
    this.#retryUntilMs ??= Math.min(this.deadlineMs, nowMs + this.plan.retryForMs);
    if (nowMs + delayMs >= this.#retryUntilMs || (rateLimited && !this.environment.budget.tryRetry(nowMs))) {
      this.#giveUp(error);
      return;
    }
    this.environment.logger?.debug?.(`${this.method} failed with ${error.kind}; waiting ${Math.round(delayMs)} ms`);
    this.#after(delayMs, () => {
      // Without room in the budget the call sends nothing, but stays: a failover that ends in time still saves it.
      if (!addsLoad || rateLimited || this.#mayResend()) this.#attempt(true);
      else this.#backOff(error, true);
    });
  }

  /** Moving once to the node that has taken over adds no load, so any number of calls survive a failover. */
  #mayResend(): boolean {
    if (!this.#followedFailover && this.plan.route.epoch !== this.#epochWhenSent) {
      this.#followedFailover = true;
      return true;
    }
    return this.environment.budget.tryRetry(performance.now());
  }

  #giveUp(error: TallystickError): void {
    const { isWrite, requestId } = this.plan;
    const doubt = isWrite && this.#mayHaveRun ? " The write may have been applied." : "";
    this.fail(withRequestId(error, requestId || this.environment.newRequestId(), doubt));
  }

  #requestIdOn(connection: Connection): string {
    return this.plan.requestId || `${connection.sessionId}-${this.callId}`;
  }

  #after(delayMs: number, action: () => void): void {
    this.#timer = setTimeout(() => {
      this.#stopWaiting();
      action();
    }, delayMs);
  }

  #stopWaiting(): void {
    clearTimeout(this.#timer);
    this.environment.waiting.delete(this);
  }
}

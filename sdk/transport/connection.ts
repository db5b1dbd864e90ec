import { randomBytes } from "node:crypto";
import { CallTable } from "../../core/call-table.js";
import { TallystickError } from "../../core/errors.js";
import type { Call, Reply, ReplyBatch } from "../../proto/generated/tallystick/v1/session.js";
import type { Dialer, Session } from "./dialer.js";

const CALLS_IN_FLIGHT = 1024;
const BATCH_BYTES = 1024 * 1024;
const LAST_CALL_ID = 0x7fff_ffff;

// Silence is counted in ticks, not read from a clock, so that a pause of this process is not blamed on the node.
const TICK_MS = 250;
const TICKS_BEFORE_PING = 2;
const TICKS_BEFORE_LEAVING = 8;
const TICKS_TO_CONNECT = 20;
/** A ping waits behind what was sent before it. This allows for a link of 1 MB/s. */
const BYTES_PER_EXTRA_TICK = 256 * 1024;

const PING: Call = { id: 0, method: "Ping", request: new Uint8Array(0), timeoutMs: 0 };

/** One attempt at a call. Unless it is forgotten first, exactly one of the two methods is called. */
export interface Exchange {
  readonly method: string;
  readonly request: Uint8Array;
  /** On the `performance.now()` clock. */
  readonly deadlineMs: number;
  /** Zero until the connection has sent it. */
  callId: number;
  onReply(reply: Reply, connection: Connection): void;
  onLost(error: TallystickError, connection: Connection): void;
}

/** One session with one node. It is ready once the node has answered a ping, and is never opened again. */
export class Connection {
  state: "connecting" | "ready" | "closed" = "connecting";
  readonly sessionId = randomBytes(8).toString("hex");

  readonly #session: Session;
  readonly #onChange: (error?: TallystickError) => void;
  #unsent = new Set<Exchange>();
  readonly #inFlight = new CallTable<number, Exchange>();
  #lastCallId = 0;
  #flushScheduled = false;
  #watchdog: NodeJS.Timeout | undefined;
  #awaitingNode = false;
  #silentTicks = 0;
  #unansweredBytes = 0;

  constructor(
    readonly address: string,
    dial: Dialer,
    onChange: (error?: TallystickError) => void,
  ) {
    this.#onChange = onChange;
    this.#session = dial(address, this.sessionId, {
      onReplies: (batch) => this.#receive(batch),
      onEnd: (error) => this.close(error),
    });
    this.#write([PING]);
  }

  /** Sends it with everything else that is sent in this turn of the event loop. */
  send(exchange: Exchange): void {
    exchange.callId = 0;
    this.#unsent.add(exchange);
    this.#scheduleFlush();
  }

  forget(exchange: Exchange): void {
    if (!this.#unsent.delete(exchange)) this.#inFlight.take(exchange.callId);
    if (this.#unsent.size > 0) this.#scheduleFlush();
  }

  close(error: TallystickError): void {
    if (this.state === "closed") return;
    this.state = "closed";
    clearInterval(this.#watchdog);
    this.#session.close();
    const lost = [...this.#inFlight.takeAll(), ...this.#unsent];
    this.#unsent.clear();
    this.#onChange(error);
    for (const exchange of lost) exchange.onLost(error, this);
  }

  #scheduleFlush(): void {
    if (this.#flushScheduled) return;
    this.#flushScheduled = true;
    setImmediate(this.#flush);
  }

  readonly #flush = (): void => {
    this.#flushScheduled = false;
    const nowMs = performance.now();
    let calls: Call[] = [];
    let bytes = 0;
    for (const exchange of this.#unsent) {
      if (this.#inFlight.size >= CALLS_IN_FLIGHT) break;
      this.#unsent.delete(exchange);
      this.#lastCallId = (this.#lastCallId % LAST_CALL_ID) + 1;
      exchange.callId = this.#lastCallId;
      this.#inFlight.set(exchange.callId, exchange);
      const timeoutMs = Math.max(1, Math.ceil(exchange.deadlineMs - nowMs));
      calls.push({ id: exchange.callId, method: exchange.method, request: exchange.request, timeoutMs });
      bytes += exchange.request.length;
      this.#unansweredBytes += exchange.request.length;
      if (bytes >= BATCH_BYTES) {
        this.#write(calls);
        calls = [];
        bytes = 0;
      }
    }
    // For the reason given in `CallTable`.
    if (this.#unsent.size === 0) this.#unsent = new Set();
    if (calls.length > 0) this.#write(calls);
  };

  #write(calls: Call[]): void {
    this.#awaitingNode = true;
    this.#watchdog ??= setInterval(() => this.#tick(), TICK_MS).unref();
    this.#session.write({ calls });
  }

  #receive(batch: ReplyBatch): void {
    if (this.state === "closed") return;
    this.#silentTicks = 0;
    for (const reply of batch.replies) {
      const exchange = this.#inFlight.take(reply.id);
      if (exchange === undefined) continue;
      this.#unansweredBytes = Math.max(0, this.#unansweredBytes - exchange.request.length);
      exchange.onReply(reply, this);
    }
    this.#awaitingNode = this.#inFlight.size > 0;
    if (!this.#awaitingNode) this.#unansweredBytes = 0;
    if (this.#unsent.size > 0) this.#scheduleFlush();
    if (this.state === "connecting") {
      this.state = "ready";
      this.#onChange();
    }
  }

  #tick(): void {
    if (!this.#awaitingNode) {
      clearInterval(this.#watchdog);
      this.#watchdog = undefined;
      return;
    }
    this.#silentTicks++;
    const patience =
      this.state === "connecting"
        ? TICKS_TO_CONNECT
        : TICKS_BEFORE_LEAVING + Math.min(64, Math.floor(this.#unansweredBytes / BYTES_PER_EXTRA_TICK));
    if (this.#silentTicks >= patience) {
      const message = `${this.address} does not answer. Check that the node runs and that the network reaches it.`;
      this.close(new TallystickError("Timeout", message));
    } else if (this.#silentTicks === TICKS_BEFORE_PING && this.state === "ready") {
      this.#write([PING]);
    }
  }
}

import { TallystickError } from "../../../core/errors.js";
import { FairQueue } from "../fair-queue.js";
import type { SlicedRead, VaultCall } from "../ledger-contract.js";
import { noSuchVault, organizationMoving } from "../refusals.js";
import { type FromWorker, packBytes, toFailure } from "./messages.js";
import type { ShardStore } from "./shard-store.js";

/** After this long, answers go out and new messages come in, so the caller works on the first while the rest run. */
const TURN_MS = 1;
/** How many long reads of one vault are under way at once. Those behind them have not started, and hold no memory. */
const INTERLEAVED_READS = 8;
/** One that is forgotten only picks a later "now". */
const REMEMBERED_READS = 16_384;

export interface Read extends VaultCall {
  id: number;
  store: ShardStore;
  vaultId: string;
  deadlineMs: number;
  slices: SlicedRead | undefined;
}

type Answers = Extract<FromWorker, { kind: "answers" }>;

/** Shares a worker's time between tenants, so that neither a flood nor one huge lookup keeps another waiting. */
export class ReadScheduler {
  readonly #send: (answers: Answers, transfer: ArrayBuffer) => void;
  readonly #queue = new FairQueue<Read>();
  /** A receipt for "now" waits for the clock, and its ledger knows that moment by the identity of its request. */
  readonly #awaitingClock = new Map<number, Read>();
  #scheduled = false;
  #fields: number[] = [];
  #responses: Uint8Array[] = [];
  #others: Answers["others"] = [];

  constructor(send: (answers: Answers, transfer: ArrayBuffer) => void) {
    this.#send = send;
  }

  add(read: Read, resumeId: number): void {
    const earlier = resumeId === 0 ? undefined : this.#awaitingClock.get(resumeId);
    if (earlier !== undefined) this.#awaitingClock.delete(resumeId);
    const resumed = earlier && Object.assign(earlier, read, { request: earlier.request });
    this.#queue.line(read.header.organization, read.vaultId).push(resumed ?? read);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(() => this.#turn());
  }

  #turn(): void {
    this.#scheduled = false;
    const nowMs = Date.now();
    const endMs = performance.now() + TURN_MS;
    for (let line = this.#queue.nextLine(); line !== undefined; line = this.#queue.nextLine()) {
      let timeLeft = true;
      while (timeLeft && line.length > 0) {
        this.#run(line.shift() as Read, nowMs, endMs);
        timeLeft = performance.now() < endMs;
      }
      if (!timeLeft) {
        this.#schedule();
        break;
      }
    }
    this.#flush();
  }

  #run(read: Read, nowMs: number, endMs: number): void {
    const { store, vaultId } = read;
    try {
      if (nowMs > read.deadlineMs) throw new TallystickError("Timeout", "The read did not finish before its deadline.");
      // The main thread's catalog may be a moment behind, and a vault can go between two slices.
      const record = store.catalog.vault(vaultId);
      if (record === undefined) throw noSuchVault();
      const state = store.catalog.tenant(record.organization)?.record.state;
      if (state !== "active" && state !== "frozen") throw organizationMoving();
      const { ledger } = store.vault(record);
      if (read.slices !== undefined) {
        let step = read.slices.next();
        while (!step.done && performance.now() < endMs) step = read.slices.next();
        if (step.done) this.#respond(read, step.value);
        else this.#sliceLine(read).splice(INTERLEAVED_READS - 1, 0, read);
        return;
      }
      const result = ledger.read(read, store.position.clockMs);
      if ("response" in result) {
        this.#respond(read, result.response);
      } else if ("slices" in result) {
        read.slices = result.slices;
        this.#sliceLine(read).push(read);
      } else if ("awaitClockMs" in result) {
        this.#remember(read, nowMs);
        this.#others.push([read.id, { awaitClockMs: result.awaitClockMs, resumeId: read.id }]);
      } else {
        this.#others.push([read.id, result]);
      }
    } catch (error) {
      this.#others.push([read.id, { failure: toFailure(store.explain(error, vaultId)) }]);
    }
  }

  #remember(read: Read, nowMs: number): void {
    for (const [id, earlier] of this.#awaitingClock) {
      if (earlier.deadlineMs >= nowMs && this.#awaitingClock.size < REMEMBERED_READS) break;
      this.#awaitingClock.delete(id);
    }
    this.#awaitingClock.set(read.id, read);
  }

  #sliceLine(read: Read): Read[] {
    return this.#queue.line(read.header.organization, `${read.vaultId} sliced`);
  }

  #respond(read: Read, response: Uint8Array): void {
    this.#fields.push(read.id, response.length);
    this.#responses.push(response);
  }

  #flush(): void {
    if (this.#fields.length === 0 && this.#others.length === 0) return;
    const bytes = packBytes(this.#responses);
    this.#send({ kind: "answers", fields: this.#fields, bytes, others: this.#others }, bytes.buffer);
    this.#fields = [];
    this.#responses = [];
    this.#others = [];
  }
}

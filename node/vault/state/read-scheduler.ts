import { TallystickError } from "../../../core/errors.js";
import { FairQueue } from "../fair-queue.js";
import type { SlicedRead, VaultCall } from "../ledger-contract.js";
import { noSuchVault, organizationMoving } from "../refusals.js";
import { type FromWorker, packBytes, toFailure } from "./messages.js";
import type { ShardStore } from "./shard-store.js";

/** After this long, new messages come in. */
const TURN_MS = 1;
/**
 * While more reads wait, answers go out once there are this many or they have waited this long. The caller then works
 * on the first while the rest run, and a message, which costs as much as a proof, is shared by several. The wait is not
 * counted in turns, because one slow check makes a turn long.
 */
const ANSWERS_PER_MESSAGE = 16;
const LONGEST_HOLD_MS = 4;
/** Quick reads end a turn sooner. Were they all in one batch, only one of the threads that it passes would be busy. */
const TURN_READS = 32;
const LONGEST_SHARE_MS = 250;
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
  #owedMs = 0;
  #heldMs = 0;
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

  /**
   * Runs work that cannot be sliced, such as applying an entry. Waiting reads first get as much time as the last such
   * work took; with only a turn between two entries, one tenant's import would starve them.
   */
  share<Result>(work: () => Result): Result {
    const endMs = performance.now() + Math.min(this.#owedMs, LONGEST_SHARE_MS);
    while (performance.now() + TURN_MS < endMs && this.#turn());
    this.#flush();
    const startMs = performance.now();
    try {
      return work();
    } finally {
      this.#owedMs = performance.now() - startMs;
    }
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      this.#turn();
    });
  }

  /** Tells whether it ran out of time or room rather than of reads. */
  #turn(): boolean {
    const nowMs = Date.now();
    const startMs = performance.now();
    const endMs = startMs + TURN_MS;
    let timeLeft = true;
    while (timeLeft) {
      const line = this.#queue.nextLine();
      if (line === undefined) break;
      while (timeLeft && line.length > 0) {
        this.#run(line.shift() as Read, nowMs, endMs);
        timeLeft = this.#responses.length < TURN_READS && performance.now() < endMs;
      }
    }
    this.#heldMs += performance.now() - startMs;
    if (timeLeft || this.#heldMs >= LONGEST_HOLD_MS || this.#responses.length >= ANSWERS_PER_MESSAGE) this.#flush();
    if (!timeLeft) this.#schedule();
    return !timeLeft;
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
    this.#heldMs = 0;
    if (this.#fields.length === 0 && this.#others.length === 0) return;
    const bytes = packBytes(this.#responses);
    this.#send({ kind: "answers", fields: this.#fields, bytes, others: this.#others }, bytes.buffer);
    this.#fields = [];
    this.#responses = [];
    this.#others = [];
  }
}

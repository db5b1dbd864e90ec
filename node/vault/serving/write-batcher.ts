import { TallystickError } from "../../../core/errors.js";
import { FairQueue } from "../fair-queue.js";
import type { Outcome } from "../ledger-contract.js";
import {
  type EntryResult,
  type PackedOutcomes,
  type PendingWrite,
  toError,
  unpackOutcomes,
} from "../state/messages.js";
import type { WritePreparer } from "./write-preparer.js";

/**
 * Later writes gather into larger entries, which cost less for each write. Full entries gain nothing by waiting, and
 * three of them keep the worker, the disk and the network busy at once.
 */
const ENTRIES_UNDER_WAY = 2;
const FULL_ENTRIES_UNDER_WAY = 3;
/** An entry is applied in one go, so these bound how long it keeps reads waiting. One write may be larger. */
const ENTRY_WRITES = 512;
const ENTRY_BYTES = 128 * 1024;

interface QueuedWrite {
  write: PendingWrite;
  deadlineMs: number;
  resolve(response: Uint8Array): void;
  reject(error: unknown): void;
}

/** Gathers concurrent writes into log entries. It uses no timer: a lone write leaves in the same turn of the loop. */
export class WriteBatcher {
  readonly #preparer: WritePreparer;
  readonly #propose: (entry: Uint8Array) => Promise<EntryResult>;
  readonly #queue = new FairQueue<QueuedWrite>();
  #queuedBytes = 0;
  #underWay = 0;
  #scheduled = false;

  constructor(preparer: WritePreparer, propose: (entry: Uint8Array) => Promise<EntryResult>) {
    this.#preparer = preparer;
    this.#propose = propose;
  }

  write(organization: string, write: PendingWrite, deadlineMs: number): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      this.#queue.line(organization, write.vaultId).push({ write, deadlineMs, resolve, reject });
      this.#queuedBytes += write.request.length;
      this.#schedule();
    });
  }

  #mayStartEntry(): boolean {
    const limit = this.#queuedBytes >= ENTRY_BYTES ? FULL_ENTRIES_UNDER_WAY : ENTRIES_UNDER_WAY;
    return this.#underWay < limit;
  }

  #schedule(): void {
    if (this.#scheduled || !this.#mayStartEntry()) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      while (this.#mayStartEntry()) {
        const batch = this.#takeBatch();
        if (batch.length === 0) break;
        void this.#replicate(batch);
      }
    });
  }

  #takeBatch(): QueuedWrite[] {
    const batch: QueuedWrite[] = [];
    const nowMs = Date.now();
    let bytes = 0;
    const hasRoom = () => batch.length < ENTRY_WRITES && bytes < ENTRY_BYTES;
    while (hasRoom()) {
      const line = this.#queue.nextLine();
      if (line === undefined) break;
      while (hasRoom() && line.length > 0) {
        const queued = line.shift() as QueuedWrite;
        this.#queuedBytes -= queued.write.request.length;
        if (nowMs > queued.deadlineMs) {
          queued.reject(new TallystickError("Timeout", "The write waited past its deadline, and was not made."));
        } else {
          batch.push(queued);
          bytes += queued.write.request.length;
        }
      }
    }
    return batch;
  }

  async #replicate(batch: readonly QueuedWrite[]): Promise<void> {
    this.#underWay += 1;
    try {
      const writes = batch.map((queued) => queued.write);
      const { entry, places } = await this.#preparer.prepare(writes);
      places.forEach((place, index) => {
        if (typeof place !== "number") batch[index]?.reject(toError(place));
      });
      if (entry === undefined) return;
      const result = await this.#propose(entry);
      if (result !== undefined && "failure" in result) throw toError(result.failure);
      const outcomes = unpackOutcomes(result as PackedOutcomes);
      places.forEach((place, index) => {
        if (typeof place !== "number") return;
        const outcome = outcomes[place] as Outcome;
        if ("response" in outcome) batch[index]?.resolve(outcome.response);
        else batch[index]?.reject(toError(outcome.failure));
      });
    } catch (error) {
      for (const queued of batch) queued.reject(error);
    } finally {
      this.#underWay -= 1;
      this.#schedule();
    }
  }
}

import { TallystickError } from "../../../core/errors.js";
import { FairQueue } from "../fair-queue.js";
import type { Outcome } from "../ledger-contract.js";
import { type EntryResult, type PendingWrite, toError } from "../state/messages.js";
import type { RemoteState } from "../state-bridge.js";

/** Enough to keep the worker, the disk and the network busy at once. Later writes gather into larger entries. */
const ENTRIES_UNDER_WAY = 3;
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
  readonly #state: RemoteState;
  readonly #propose: (entry: Uint8Array) => Promise<EntryResult>;
  readonly #queue = new FairQueue<QueuedWrite>();
  #underWay = 0;
  #scheduled = false;

  constructor(state: RemoteState, propose: (entry: Uint8Array) => Promise<EntryResult>) {
    this.#state = state;
    this.#propose = propose;
  }

  write(organization: string, write: PendingWrite, deadlineMs: number): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      this.#queue.line(organization, write.vaultId).push({ write, deadlineMs, resolve, reject });
      this.#schedule();
    });
  }

  #schedule(): void {
    if (this.#scheduled || this.#underWay >= ENTRIES_UNDER_WAY) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      while (this.#underWay < ENTRIES_UNDER_WAY) {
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
      const { entry, places } = await this.#state.run("prepare", writes);
      places.forEach((place, index) => {
        if (typeof place !== "number") batch[index]?.reject(toError(place));
      });
      if (entry === undefined) return;
      const result = await this.#propose(entry);
      if (result !== undefined && "failure" in result) throw toError(result.failure);
      const { outcomes } = result as { outcomes: Outcome[] };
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

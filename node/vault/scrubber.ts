import { vaultQuarantined } from "./refusals.js";
import type { Shard } from "./shard.js";
import type { ShardFile } from "./shard-file.js";

/** Lets followers fetch an entry before it is trimmed away, and lets a run of deletions share one scrub. */
const PAUSE_MS = 1000;

/** Removes the last traces of destroyed keys and vaults from one replica's file, journal and log. */
export class Scrubber {
  /** The last entry that destroyed something. The worker stores it, so a restart does not forget. */
  dueIndex: number | undefined;
  readonly #shard: Shard;
  readonly #file: ShardFile;
  #timer: NodeJS.Timeout | undefined;
  #running: { index: number; done: Promise<void> } | undefined;

  constructor(shard: Shard, file: ShardFile) {
    this.#shard = shard;
    this.#file = file;
  }

  /** Cheap enough to call whenever a scrub may have become due. An idle scrubber has no timer. */
  check(): void {
    if (this.#timer !== undefined || this.dueIndex === undefined) return;
    if (!this.#shard.attached || this.#shard.damaged) return;
    this.#timer = setTimeout(async () => {
      // A scrub fails only while its replica is stopping or being replaced, and then it is still due.
      await this.scrub().catch(() => {});
      this.#timer = undefined;
      this.check();
    }, PAUSE_MS).unref();
  }

  /** A scrub trims no more than it must, or each would send a follower that lags a little for a whole snapshot. */
  get trimLimit(): number {
    return this.#running?.index ?? Infinity;
  }

  /** Resolves once all that was due at the call is gone. */
  async scrub(): Promise<void> {
    const wanted = this.dueIndex;
    while (wanted !== undefined && this.dueIndex !== undefined) {
      const running = this.#running ?? { index: this.dueIndex, done: this.#scrubTo(this.dueIndex) };
      this.#running = running;
      await running.done;
      if (running.index >= wanted) return;
    }
  }

  async #scrubTo(index: number): Promise<void> {
    const shard = this.#shard;
    try {
      // Keys first: erasing the rows of a large vault takes a while.
      await shard.state.run("rewriteCatalog");
      await shard.group.compact();
      await shard.state.run("finishErasing");
      await this.#file.sync();
      if (shard.damaged) throw vaultQuarantined();
      await shard.state.run("markScrubbed", index);
      if (this.dueIndex === index) this.dueIndex = undefined;
    } finally {
      this.#running = undefined;
    }
  }
}

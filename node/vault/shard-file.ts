import { constants } from "node:fs";
import { copyFile, type FileHandle, open, rm, stat, statfs } from "node:fs/promises";
import { TallystickError } from "../../core/errors.js";
import type { StateMachine } from "../cluster/group.js";
import { Turns } from "../scheduling/turns.js";
import { encodeSnapshot, saveSnapshot } from "../storage/state-snapshot.js";
import type { OpenedState } from "./state/shard-state.js";
import type { RemoteState } from "./state-bridge.js";

const OUTGOING = ".outgoing";
const INCOMING = ".incoming";
/** Left free for the log and the journals when a snapshot's copy is made. */
const SPARE_BYTES = 512 * 1024 * 1024;

type Snapshot = Awaited<ReturnType<StateMachine["snapshot"]>>;

/** Removes what a crash in the middle of a snapshot may have left beside a shard's file. */
export async function removeDrafts(path: string): Promise<void> {
  await Promise.all([OUTGOING, INCOMING, `${INCOMING}-wal`].map((suffix) => rm(path + suffix, { force: true })));
}

export async function removeShardFiles(path: string): Promise<void> {
  await removeDrafts(path);
  // The journal goes first: left alone, it would be played into the next file of this name.
  await rm(`${path}-wal`, { force: true });
  await rm(path, { force: true });
}

/** Work on a shard's file as a whole, one thing at a time. The worker goes on applying and reading meanwhile. */
export class ShardFile {
  readonly #path: string;
  readonly #state: RemoteState;
  readonly #turns = new Turns();

  constructor(path: string, state: RemoteState) {
    this.#path = path;
    this.#state = state;
  }

  sync(): Promise<number> {
    return this.#turns.take(() => this.#state.run("sync"));
  }

  /**
   * Streams a private copy, so that a slow reader does not keep the journal growing. A disk with no room for a copy
   * would stop the node, so there the file itself is streamed, and nothing is synced until it is released.
   */
  snapshot(): Promise<Snapshot> {
    return new Promise((resolve, reject) => {
      const take = async () => {
        const index = await this.#state.run("holdFile");
        try {
          const copy = await this.#openCopy();
          const file = copy ?? (await open(this.#path, "r"));
          const released = new Promise<void>((ended) => {
            resolve({ index, chunks: encodeSnapshot(file, index), release: () => file.close().finally(ended) });
          });
          if (copy === undefined) await released;
        } finally {
          await this.#state.run("releaseFile");
        }
      };
      this.#turns.take(take).catch(reject);
    });
  }

  /** Undefined when the disk has no room for one. */
  async #openCopy(): Promise<FileHandle | undefined> {
    const [{ size }, { bavail, bsize }] = await Promise.all([stat(this.#path), statfs(this.#path)]);
    if (bavail * bsize < size + SPARE_BYTES) return undefined;
    const copy = this.#path + OUTGOING;
    try {
      await copyFile(this.#path, copy, constants.COPYFILE_FICLONE);
      return await open(copy, "r");
    } finally {
      // The open handle keeps the copy alive, and no crash can then leave it behind.
      await rm(copy, { force: true });
    }
  }

  async restore(index: number, chunks: AsyncIterable<Uint8Array>): Promise<OpenedState> {
    const incoming = this.#path + INCOMING;
    const summary = await saveSnapshot(chunks, incoming);
    if (summary.index !== index) {
      await rm(incoming);
      throw new TallystickError("InvalidArgument", `The snapshot is of index ${summary.index}, not ${index}.`);
    }
    return this.#turns.take(() => this.#state.run("install", incoming, index));
  }

  close(): Promise<void> {
    return this.#turns.take(() => this.#state.run("close"));
  }
}

import { constants } from "node:fs";
import { copyFile, open, rm } from "node:fs/promises";
import { TallystickError } from "../../core/errors.js";
import type { StateMachine } from "../cluster/group.js";
import { Turns } from "../directory/timing.js";
import { encodeSnapshot, saveSnapshot } from "../storage/state-snapshot.js";
import type { OpenedState } from "./state/shard-state.js";
import type { RemoteState } from "./state-bridge.js";

const OUTGOING = ".outgoing";
const INCOMING = ".incoming";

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

  /** Streams a private copy, so that a slow reader never keeps the journal growing. */
  snapshot(): ReturnType<StateMachine["snapshot"]> {
    return this.#turns.take(async () => {
      const copy = this.#path + OUTGOING;
      const index = await this.#state.run("holdFile");
      try {
        await copyFile(this.#path, copy, constants.COPYFILE_FICLONE);
        const file = await open(copy, "r");
        return { index, chunks: encodeSnapshot(file, index), release: () => file.close() };
      } finally {
        await this.#state.run("releaseFile");
        // The open handle keeps the copy alive, and no crash can leave it behind.
        await rm(copy, { force: true });
      }
    });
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

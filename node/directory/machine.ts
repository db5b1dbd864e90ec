import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { TallystickError } from "../../core/errors.js";
import type { CommittedEntry, StateMachine } from "../cluster/group.js";
import { Turns } from "../scheduling/turns.js";
import { replaceFile } from "../storage/durable-files.js";
import { CLUSTER_KEY, SUPPORTED_FORMAT } from "./records.js";
import { decodeDocument, encodeDocument, readDocument } from "./stored-document.js";
import { Tables, type TablesImage, type Transaction } from "./tables.js";

const CHUNK_BYTES = 1024 * 1024;

interface Stored extends TablesImage {
  index: number;
}

const EMPTY: Stored = { index: 0, revision: 0, changedAt: [], rows: [] };

/** The directory's state machine: tables in memory, and one file. An entry's result is that of `Tables.commit`. */
export class DirectoryMachine implements StateMachine<number> {
  readonly tables = new Tables();
  appliedIndex = 0;
  onChange: () => void = () => {};
  readonly #path: string;
  readonly #writes = new Turns();
  #storedIndex = 0;

  private constructor(path: string) {
    this.#path = path;
  }

  static async open(dataDirectory: string): Promise<DirectoryMachine> {
    const machine = new DirectoryMachine(join(dataDirectory, "directory.state"));
    machine.#load((await readDocument<Stored>(machine.#path)) ?? EMPTY);
    return machine;
  }

  async apply(entries: readonly CommittedEntry[]): Promise<number[]> {
    const before = this.tables.revision;
    const results = entries.map(({ index, data }) => {
      const result = data.length === 0 ? 0 : this.tables.commit(decodeDocument<Transaction>(data, "A directory entry"));
      this.#requireSupportedFormat();
      this.appliedIndex = index;
      return result;
    });
    if (this.tables.revision !== before) this.onChange();
    return results;
  }

  sync(): Promise<number> {
    return this.#writes.take(async () => {
      const index = this.appliedIndex;
      if (index !== this.#storedIndex) await replaceFile(this.#path, this.#encode());
      this.#storedIndex = index;
      return index;
    });
  }

  async snapshot() {
    const bytes = this.#encode();
    async function* chunks() {
      for (let start = 0; start < bytes.length; start += CHUNK_BYTES) yield bytes.subarray(start, start + CHUNK_BYTES);
    }
    return { index: this.appliedIndex, chunks: chunks(), release: async () => {} };
  }

  async restore(index: number, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    await this.#replace({ ...decodeDocument<Stored>(await buffer(chunks), "A snapshot of the directory"), index });
  }

  clear(): Promise<void> {
    return this.#replace(EMPTY);
  }

  #replace(stored: Stored): Promise<void> {
    return this.#writes.take(async () => {
      await replaceFile(this.#path, encodeDocument(stored));
      this.#load(stored);
      this.onChange();
    });
  }

  #load(stored: Stored): void {
    this.tables.load(stored);
    this.appliedIndex = stored.index;
    this.#storedIndex = stored.index;
    this.#requireSupportedFormat();
  }

  #encode(): Buffer {
    return encodeDocument({ index: this.appliedIndex, ...this.tables.image() } satisfies Stored);
  }

  #requireSupportedFormat(): void {
    const format = this.tables.cluster.get(CLUSTER_KEY)?.formatVersion ?? 0;
    if (format > SUPPORTED_FORMAT) throw formatTooNew(format, SUPPORTED_FORMAT);
  }
}

export function formatTooNew(format: number, supported: number): TallystickError {
  return new TallystickError(
    "InvalidArgument",
    `The cluster uses format ${format}, and this node's release supports format ${supported}. Upgrade Tallystick.`,
  );
}

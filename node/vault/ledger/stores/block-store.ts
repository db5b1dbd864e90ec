import type BetterSqlite3 from "better-sqlite3";
import { decodeHeader, hashHeader } from "../../../../core/ledger/block.js";
import { HASH_BYTES, type Hash, toBytes } from "../../../../core/merkle/bytes.js";
import { appendLeaf } from "../../../../core/merkle/log.js";
import type { Root } from "../../../../core/merkle/trie.js";
import { DamagedStorageError } from "../../../storage/sealing.js";
import { BoundedCache } from "./bounded-cache.js";
import type { VaultScope } from "./secrets.js";

/** One block's header, and where to find the state that it left. */
export interface Snapshot {
  readonly height: number;
  readonly timeMs: number;
  readonly headerBytes: Uint8Array;
  readonly headerHash: Hash;
  readonly root: Root;
  /** Zero until a schema is deployed. */
  readonly schemaVersion: number;
  readonly generation: number;
}

type SnapshotRow = [schemaVersion: number, generation: number, rootRef: number, header: Buffer];

/** Each row also holds the hashes of the block log that its block completed, from its leaf upwards. */
export class BlockStore {
  readonly #snapshots: BoundedCache<Snapshot>;
  readonly #logHashes: BoundedCache<Hash>;
  readonly #insert: BetterSqlite3.Statement<(number | Uint8Array)[]>;
  readonly #newest: BetterSqlite3.Statement<[number], number | null>;
  readonly #snapshot: BetterSqlite3.Statement<[number, number], SnapshotRow>;
  readonly #time: BetterSqlite3.Statement<[number, number], number>;
  readonly #hashes: BetterSqlite3.Statement<[number, number], Buffer>;
  readonly #sealed: BetterSqlite3.Statement<[number, number], Buffer>;

  constructor(database: BetterSqlite3.Database, cacheBytes: number) {
    const select = <Row>(columns: string) =>
      database.prepare<[number, number], Row>(`SELECT ${columns} FROM ledger_blocks WHERE slot = ? AND height = ?`);
    this.#snapshots = new BoundedCache(cacheBytes / 2, () => 800);
    this.#logHashes = new BoundedCache(cacheBytes / 2, () => 64);
    this.#insert = database.prepare("INSERT INTO ledger_blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)");
    this.#newest = database.prepare<[number], number | null>("SELECT max(height) FROM ledger_blocks WHERE slot = ?");
    this.#newest.pluck();
    this.#snapshot = select<SnapshotRow>("schema_version, generation, root_ref, header").raw();
    this.#time = select<number>("time_ms").pluck();
    this.#hashes = select<Buffer>("log_hashes").pluck();
    this.#sealed = select<Buffer>("sealed").pluck();
  }

  append(scope: VaultScope, snapshot: Snapshot, blockBytes: Uint8Array): void {
    const { height, timeMs, schemaVersion, generation, root, headerBytes, headerHash } = snapshot;
    const completed: Hash[] = [];
    for (const { level, index, hash } of appendLeaf(height, headerHash, (l, i) => this.logHash(scope, l, i))) {
      completed[level] = hash;
      this.#logHashes.set(`${scope.cachePrefix}${level} ${index}`, hash);
    }
    const hashes = toBytes(completed.join(""));
    const sealed = scope.secrets.seal(blockBytes, `block ${height}`);
    this.#insert.run(scope.slot, height, timeMs, schemaVersion, generation, root.ref, headerBytes, hashes, sealed);
  }

  newest(scope: VaultScope): Snapshot | undefined {
    const height = this.#newest.get(scope.slot);
    return typeof height === "number" ? this.snapshot(scope, height) : undefined;
  }

  snapshot(scope: VaultScope, height: number): Snapshot {
    const key = scope.cachePrefix + height;
    let snapshot = this.#snapshots.get(key);
    if (snapshot === undefined) {
      const [schemaVersion, generation, ref, headerBytes] = this.#snapshot.get(scope.slot, height) ?? missing(height);
      const { timeMs, stateRoot } = readHeader(headerBytes, height);
      const headerHash = hashHeader(headerBytes);
      snapshot = { height, timeMs, headerBytes, headerHash, root: { hash: stateRoot, ref }, schemaVersion, generation };
      this.#snapshots.set(key, snapshot);
    }
    return snapshot;
  }

  /** The last block that is no later than `timeMs`, or -1. Times never go backwards, so they need no index. */
  heightAt(scope: VaultScope, timeMs: number, newestHeight: number): number {
    let [low, high] = [-1, newestHeight];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if ((this.#time.get(scope.slot, middle) ?? missing(middle)) <= timeMs) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  logHash(scope: VaultScope, level: number, index: number): Hash {
    const key = `${scope.cachePrefix}${level} ${index}`;
    let hash = this.#logHashes.get(key);
    if (hash === undefined) {
      const height = (index + 1) * 2 ** level - 1;
      const hashes = this.#hashes.get(scope.slot, height) ?? missing(height);
      hash = hashes.toString("latin1", level * HASH_BYTES, (level + 1) * HASH_BYTES);
      if (hash.length !== HASH_BYTES) missing(height);
      this.#logHashes.set(key, hash);
    }
    return hash;
  }

  block(scope: VaultScope, height: number): Uint8Array {
    return scope.secrets.open(this.#sealed.get(scope.slot, height) ?? missing(height), `block ${height}`);
  }
}

function readHeader(bytes: Uint8Array, height: number) {
  try {
    return decodeHeader(bytes);
  } catch (cause) {
    throw new DamagedStorageError(`The stored header of block ${height} cannot be read.`, { cause });
  }
}

function missing(height: number): never {
  throw new DamagedStorageError(`Block ${height} is missing from storage, or cut short.`);
}

import { mkdir } from "node:fs/promises";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import type { Logger } from "pino";
import { TallystickError } from "../../core/errors.js";
import type { GroupId } from "../cluster/group.js";
import type { Keyring } from "../storage/keyring.js";
import type { OrganizationHandler } from "./serving/shard-calls.js";
import { Shard } from "./shard.js";
import { removeDrafts, removeShardFiles } from "./shard-file.js";
import { StateBridge } from "./state-bridge.js";

const MAX_WORKERS = 8;

export interface ShardPoolOptions {
  /** Holds one SQLite file for each shard. */
  directory: string;
  keyring: Keyring;
  /** For all shards together. */
  cacheBytes: number;
  /** How many shards this node is to hold, between which the cache is divided as each is opened. */
  expectedShards?(): number;
  /** The region's master key, which a new shard takes. Without one it takes the newest. */
  keyFingerprint?(): string | undefined;
  logger: Logger;
  onFatal(error: Error): void;
}

/** This node's shards, on a small fixed number of threads. */
export class ShardPool {
  readonly #options: ShardPoolOptions;
  readonly #bridges: StateBridge[] = [];
  readonly #shards = new Map<GroupId, Shard>();
  #administer: OrganizationHandler | undefined;

  constructor(options: ShardPoolOptions) {
    this.#options = options;
  }

  /** Names the code that answers the methods of organization scope. */
  administerWith(handler: OrganizationHandler): void {
    this.#administer = handler;
  }

  /** Makes the file if there is none. Rejects, saying which, if the shard needs a master key that is not here. */
  async open(id: GroupId): Promise<Shard> {
    const known = this.#shards.get(id);
    if (known !== undefined) return known;
    const { directory, cacheBytes, expectedShards, keyFingerprint, logger, onFatal } = this.#options;
    const path = this.#pathOf(id);
    await mkdir(directory, { recursive: true, mode: 0o700 });
    await removeDrafts(path);
    const administer: OrganizationHandler = (...parameters) => {
      if (this.#administer === undefined) throw new TallystickError("Unavailable", "The node is still starting.");
      return this.#administer(...parameters);
    };
    const shard = await Shard.open(
      { id, path, bridge: this.#idlestBridge(), logger, administer, keyFingerprint: () => keyFingerprint?.(), onFatal },
      cacheBytes / Math.max(expectedShards?.() ?? 1, this.#shards.size + 1),
    );
    this.#shards.set(id, shard);
    return shard;
  }

  get(id: GroupId): Shard | undefined {
    return this.#shards.get(id);
  }

  shards(): Iterable<Shard> {
    return this.#shards.values();
  }

  /** Closes a shard whose group has stopped, if it is open, and removes its files. */
  async destroy(id: GroupId): Promise<void> {
    const shard = this.#shards.get(id);
    this.#shards.delete(id);
    await shard?.close();
    await removeShardFiles(this.#pathOf(id));
  }

  /** Every group must have stopped first. */
  async close(): Promise<void> {
    const shards = [...this.#shards.values()];
    this.#shards.clear();
    await Promise.allSettled(shards.map((shard) => shard.close()));
    await Promise.all(this.#bridges.splice(0).map((bridge) => bridge.close()));
  }

  /** A thread is started only when each running one has a shard, and one core is left for the main thread. */
  #idlestBridge(): StateBridge {
    const [idlest] = this.#bridges.toSorted((left, right) => left.shardCount - right.shardCount);
    const mayGrow = this.#bridges.length < Math.min(MAX_WORKERS, availableParallelism() - 1);
    if (idlest !== undefined && (idlest.shardCount === 0 || !mayGrow)) return idlest;
    const bridge = new StateBridge(this.#options.keyring.directory, this.#options.onFatal);
    this.#bridges.push(bridge);
    return bridge;
  }

  #pathOf(id: GroupId): string {
    return join(this.#options.directory, `${encodeURIComponent(id)}.db`);
  }
}

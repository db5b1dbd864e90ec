import type { Logger } from "pino";
import { messageOf } from "../../core/errors.js";
import { type OnProgress, restoreShard } from "../backup/loading.js";
import { DIRECTORY_GROUP, type GroupId, type NodeId } from "../cluster/group.js";
import type { GroupHost } from "../cluster/group-host.js";
import type { Keyring } from "../storage/keyring.js";
import type { Shard } from "../vault/shard.js";
import type { ShardPool } from "../vault/shard-pool.js";
import type { ReplicatedDirectory } from "./directory.js";
import type { Identity } from "./identity.js";
import { holds } from "./lookups.js";
import type { ShardRecord } from "./records.js";

const REGIONAL = { regional: true };
/** Each attempt may download the whole shard. */
const RESTORE_RETRY_MS = 10_000;

export interface ReplicasOptions {
  nodeId: NodeId;
  identity: Identity;
  host: GroupHost;
  directory: ReplicatedDirectory;
  keyring: Keyring;
  pool: ShardPool;
  logger: Logger;
}

/** Keeps this node's shards in line with what the directory gives it. Its methods must not overlap. */
export class Replicas {
  readonly #parts: ReplicasOptions;
  readonly #serving = new Map<GroupId, Shard>();
  readonly #failures = new Map<GroupId, { reason: string; atMs: number }>();

  constructor(parts: ReplicasOptions) {
    this.#parts = parts;
  }

  get(id: GroupId): Shard | undefined {
    return this.#serving.get(id);
  }

  all(): Iterable<Shard> {
    return this.#serving.values();
  }

  /** Why the last attempt to open or found it failed. */
  failureOf(id: GroupId): string | undefined {
    return this.#failures.get(id)?.reason;
  }

  /** Needs no quorum, and so does not ask whether the node should still hold them. */
  async openStored(): Promise<void> {
    const { host, identity } = this.#parts;
    for (const id of this.#known()) {
      if (!host.stored().includes(id)) await this.#destroy(id);
      else if (identity.record.recovery?.groups.includes(id))
        await this.#openRecovered(id, identity.record.recovery.id);
      else this.#serving.set(id, await this.#open(id));
    }
  }

  async reconcile(): Promise<void> {
    const { directory, nodeId, identity } = this.#parts;
    const isUnwanted = (id: GroupId) => {
      const record = directory.state.shards.get(id);
      return (
        record === undefined || !holds(record, nodeId) || record.generation > (identity.record.generations[id] ?? 0)
      );
    };
    const failures: unknown[] = [];
    for (const record of [...directory.state.shards.values()]) {
      if (!holds(record, nodeId) || record.region !== identity.record.region) continue;
      if (this.#known().includes(record.id) && isUnwanted(record.id)) continue;
      const sinceFailureMs = performance.now() - (this.#failures.get(record.id)?.atMs ?? -Infinity);
      if (record.restoreFrom !== undefined && sinceFailureMs < RESTORE_RETRY_MS) continue;
      try {
        await this.#provide(record);
        this.#failures.delete(record.id);
      } catch (error) {
        this.#failures.set(record.id, { reason: messageOf(error), atMs: performance.now() });
        failures.push(error);
      }
    }
    if (this.#known().some(isUnwanted)) {
      // Nothing is erased on the word of a copy that may be out of date.
      await directory.refresh();
      for (const id of this.#known().filter(isUnwanted)) await this.#destroy(id);
    }
    if (failures.length > 0) throw failures[0];
  }

  /** Makes the group, from a backup if the record names one, and tells the directory. Safe to repeat. */
  async found(record: ShardRecord, onProgress?: OnProgress): Promise<void> {
    const { host, directory, nodeId } = this.#parts;
    const { id, generation, restoreFrom } = record;
    const shard = this.#serving.get(id) ?? (await this.#create(record, onProgress));
    await host.get(id)?.readBarrier();
    if (restoreFrom !== undefined) {
      await shard.recordEvent("restored", "restore", `${restoreFrom.backupId}/${nodeId}`);
    }
    await directory.update((state) => {
      const present = state.shards.get(id);
      if (present === undefined || present.founded || present.generation !== generation) return [];
      return [{ table: "shards", key: id, value: { ...present, founded: true, restoreFrom: undefined } }];
    });
  }

  async destroyAll(): Promise<void> {
    for (const id of this.#known()) await this.#destroy(id);
  }

  /** Stops routing calls here, and leaves the files. */
  withdraw(): void {
    this.#serving.clear();
  }

  async #provide(record: ShardRecord): Promise<void> {
    if (!record.founded) {
      // A copy that lags could ask for a group that has long been running elsewhere.
      await this.#parts.directory.refresh();
      if (this.#parts.directory.state.shards.get(record.id) === record) await this.found(record);
    } else if (!this.#serving.has(record.id)) {
      await this.#parts.identity.setGeneration(record.id, record.generation);
      this.#serving.set(record.id, await this.#open(record.id));
      this.#parts.logger.info({ group: record.id }, "replica added");
    }
  }

  async #create(record: ShardRecord, onProgress: OnProgress | undefined): Promise<Shard> {
    const { host, pool, identity, keyring, logger } = this.#parts;
    await identity.setGeneration(record.id, record.generation);
    try {
      const shard = await pool.open(record.id);
      if (record.restoreFrom !== undefined) await restoreShard(shard, record, record.restoreFrom, keyring, onProgress);
      shard.attach(await host.found(record.id, shard, REGIONAL));
      this.#serving.set(record.id, shard);
      logger.info({ group: record.id }, "shard founded");
      return shard;
    } catch (error) {
      await this.#destroy(record.id);
      throw error;
    }
  }

  async #open(id: GroupId): Promise<Shard> {
    const { pool, host } = this.#parts;
    const shard = pool.get(id) ?? (await pool.open(id));
    shard.attach(await host.open(id, shard, REGIONAL));
    return shard;
  }

  /** The block that records the recovery comes before any other. */
  async #openRecovered(id: GroupId, recoveryId: string): Promise<void> {
    const shard = await this.#open(id);
    await this.#parts.host.get(id)?.readBarrier();
    await shard.recordEvent("recovered", "recover", recoveryId);
    this.#serving.set(id, shard);
  }

  async #destroy(id: GroupId): Promise<void> {
    const { host, pool, identity, logger } = this.#parts;
    this.#serving.delete(id);
    if (host.stored().includes(id)) await host.destroy(id);
    await pool.destroy(id);
    await identity.setGeneration(id, undefined);
    logger.info({ group: id }, "replica erased");
  }

  #known(): GroupId[] {
    return Object.keys(this.#parts.identity.record.generations).filter((id) => id !== DIRECTORY_GROUP);
  }
}

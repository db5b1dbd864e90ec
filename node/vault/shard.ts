import type { Logger } from "pino";
import { TallystickError } from "../../core/errors.js";
import type { IncomingCall } from "../api/call.js";
import { type CommittedEntry, type Group, type GroupId, NotLeaderError, type StateMachine } from "../cluster/group.js";
import type { MasterKeyName } from "../storage/keyring.js";
import { Catalog } from "./catalog/catalog.js";
import type { CatalogCommand } from "./catalog/commands.js";
import type { CatalogRecord } from "./catalog/records.js";
import { vaultQuarantined } from "./refusals.js";
import { Scrubber } from "./scrubber.js";
import { type OrganizationHandler, ShardCalls } from "./serving/shard-calls.js";
import { ShardFile } from "./shard-file.js";
import { type Comparison, type EntryResult, type Notice, type StateReport, toError } from "./state/messages.js";
import type { OpenedState } from "./state/shard-state.js";
import type { RemoteState, StateBridge } from "./state-bridge.js";

const REMEMBERED_COMPARISONS = 16;

export interface ShardOptions {
  id: GroupId;
  path: string;
  bridge: StateBridge;
  logger: Logger;
  administer: OrganizationHandler;
  /** The region's master key, for a shard that has none yet. */
  keyFingerprint(): string | undefined;
  onFatal(error: Error): void;
}

export interface ShardStats {
  organizations: number;
  vaults: number;
  quarantinedVaults: number;
  queuedCalls: number;
  /** These two count from the node's start. */
  refusedCalls: number;
  blocks: number;
  databaseBytes: number;
}

/** A leader's right to propose. It ends with its term, so what was decided in one term is never proposed in another. */
export interface Tenure {
  propose(entry: Uint8Array): Promise<EntryResult>;
  /** Gives the record that the command made or changed, or rejects with its refusal. */
  execute(command: CatalogCommand): Promise<CatalogRecord | undefined>;
}

/** This node's replica of a shard, as the main thread sees it. The state itself is on a worker. */
export class Shard implements StateMachine<EntryResult> {
  readonly id: GroupId;
  readonly state: RemoteState;
  appliedIndex = 0;
  clockMs = 0;
  key: MasterKeyName | undefined;
  catalog = new Catalog();
  leading = false;
  /** The whole file is unusable, and awaits a rebuild. */
  damaged = false;
  quarantined = new Set<string>();
  /** The latest heads that the log asked this replica to note, and the vaults that have grown since. */
  comparisons: Comparison[] = [];
  readonly uncompared = new Set<string>();
  readonly #options: ShardOptions;
  readonly #logger: Logger;
  readonly #file: ShardFile;
  readonly #calls: ShardCalls;
  readonly #scrubber: Scrubber;
  #group: Group<EntryResult> | undefined;
  #stopWatching: (() => void) | undefined;
  #blocks = 0;
  #databaseBytes = 0;

  private constructor(options: ShardOptions) {
    this.id = options.id;
    this.#options = options;
    this.#logger = options.logger.child({ group: options.id });
    this.state = options.bridge.connect(options.id, (notice) => this.#notice(notice));
    this.#file = new ShardFile(options.path, this.state);
    this.#calls = new ShardCalls(this, options.administer);
    this.#scrubber = new Scrubber(this, this.#file);
  }

  static async open(options: ShardOptions, cacheBytes: number): Promise<Shard> {
    const shard = new Shard(options);
    try {
      shard.#opened(await shard.state.run("open", options.path, cacheBytes));
      return shard;
    } catch (error) {
      options.bridge.disconnect(options.id);
      throw error;
    }
  }

  /** Calls are served from now on. */
  attach(group: Group<EntryResult>): void {
    const changed = () => {
      this.leading = group.status().role === "leader";
      this.#calls.groupChanged();
      this.#scrubber.check();
    };
    this.#group = group;
    this.#stopWatching?.();
    this.#stopWatching = group.onChange(changed);
    changed();
  }

  get attached(): boolean {
    return this.#group !== undefined;
  }

  get group(): Group<EntryResult> {
    if (this.#group === undefined) throw new NotLeaderError(undefined);
    return this.#group;
  }

  /** For a method of organization or vault scope. `NotLeaderError` means that it did not run. */
  call(call: IncomingCall): Promise<Uint8Array> {
    return this.#calls.call(call);
  }

  /** Whether a tenant token is valid at all, on any replica that reaches the leader. It counts against no limit. */
  acceptsToken(token: string): Promise<boolean> {
    return this.#calls.acceptsToken(token);
  }

  closeSession(session: number): void {
    this.state.run("closeSession", session).catch(() => {});
  }

  /** Resolves on the leader, once its catalog is current. */
  async lead(): Promise<Tenure> {
    const { group } = this;
    const { term } = group.status();
    const requireTenure = () => {
      const status = group.status();
      if (status.role !== "leader" || status.term !== term) throw new NotLeaderError(status.leader);
      if (this.damaged) throw vaultQuarantined();
    };
    requireTenure();
    if (!group.canReadStrong()) await group.readBarrier();
    requireTenure();
    const propose = async (entry: Uint8Array) => {
      requireTenure();
      const result = await group.propose(entry);
      if (result !== undefined && "failure" in result) throw toError(result.failure);
      return result;
    };
    const execute = async (command: CatalogCommand) => {
      const result = await propose(await this.state.run("encodeCommand", command, this.#options.keyFingerprint()));
      return (result as { record?: CatalogRecord }).record;
    };
    return { propose, execute };
  }

  /** On the leader: adds a block to every vault. Repeating the last `onceId` does nothing. */
  async recordEvent(event: "restored" | "recovered", actor: string, onceId: string): Promise<void> {
    await (await this.lead()).execute({ type: "recordEvent", event, actor, onceId });
  }

  async apply(entries: readonly CommittedEntry[]): Promise<EntryResult[]> {
    const plain = entries.map(({ index, timeMs, data }) => ({ index, timeMs, data }));
    const { results, report } = await this.state.run("apply", plain);
    this.#follow(report);
    return results;
  }

  async sync(): Promise<number> {
    const limit = this.#scrubber.trimLimit;
    return Math.min(await this.#file.sync(), limit);
  }

  snapshot(): ReturnType<StateMachine["snapshot"]> {
    return this.#file.snapshot();
  }

  async restore(index: number, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    try {
      this.#opened(await this.#file.restore(index, chunks));
    } catch (error) {
      if (error instanceof TallystickError) this.#logger.warn({ reason: error.message }, "snapshot not installed");
      throw error;
    }
  }

  /** Resolves once neither the file nor the log holds a trace of a key or a vault that has been destroyed here. */
  scrub(): Promise<void> {
    return this.#scrubber.scrub();
  }

  stats(): ShardStats {
    const tenants = [...this.catalog.tenants()];
    const vaults = tenants.reduce((sum, tenant) => sum + tenant.vaults.size, 0);
    const { queuedCalls, refusedCalls } = this.#calls.admission;
    return {
      organizations: tenants.length,
      vaults,
      quarantinedVaults: this.damaged ? vaults : this.quarantined.size,
      queuedCalls,
      refusedCalls,
      blocks: this.#blocks,
      databaseBytes: this.#databaseBytes,
    };
  }

  /** The group must have stopped first. */
  async close(): Promise<void> {
    this.#stopWatching?.();
    this.#group = undefined;
    this.leading = false;
    this.#calls.groupChanged();
    try {
      await this.#file.close();
    } finally {
      this.#options.bridge.disconnect(this.id);
    }
  }

  #opened({ report, quarantined }: OpenedState): void {
    this.catalog = new Catalog();
    this.damaged = false;
    this.quarantined = new Set(quarantined);
    this.comparisons = [];
    this.#follow(report);
    // The file may have been altered while the node was away.
    for (const record of report.changes) {
      if (typeof record !== "string" && record.kind === "vault") this.uncompared.add(record.id);
    }
    this.#calls.waiters.wakeAll();
  }

  #follow(report: StateReport): void {
    for (const change of report.changes) {
      this.catalog.change(change);
      if (typeof change !== "string") continue;
      this.quarantined.delete(change);
      this.uncompared.delete(change);
    }
    this.appliedIndex = report.appliedIndex;
    this.clockMs = report.clockMs;
    this.key = report.key;
    this.#scrubber.dueIndex = report.scrubIndex;
    this.#blocks += report.blocks;
    for (const comparison of report.comparisons) {
      this.comparisons = [...this.comparisons, comparison].slice(-REMEMBERED_COMPARISONS);
      for (const [vaultId] of comparison.heads) this.uncompared.delete(vaultId);
    }
    for (const [vaultId, height] of report.heights) {
      if (this.catalog.vault(vaultId) !== undefined) this.uncompared.add(vaultId);
      this.#calls.waiters.reached(vaultId, height);
    }
    if (report.changes.some((change) => typeof change === "string")) this.#calls.waiters.wakeAll();
    this.#scrubber.check();
  }

  #notice(notice: Notice): void {
    switch (notice.kind) {
      case "committed":
        this.#databaseBytes = notice.databaseBytes;
        return;
      case "fault":
        this.#logger.error({ trace: notice.trace }, "fault in the state worker");
        return;
      case "fatal":
        this.#options.onFatal(new TallystickError("Unavailable", notice.message));
        return;
      case "damaged":
        this.damaged = true;
        this.#logger.error({ cause: notice.cause }, "shard file damaged");
        break;
      case "quarantined":
        this.quarantined.add(notice.vaultId);
        this.#logger.error({ vault: notice.vaultId, cause: notice.cause }, "vault quarantined");
        break;
    }
  }
}

import type { Logger } from "pino";
import { TallystickError } from "../../core/errors.js";
import type { NodeId } from "../cluster/group.js";
import type { PeerIdentity, Peers } from "../cluster/peers.js";
import { encodeEntry, joinParts, labelledParts, splitParts } from "./log-entries.js";
import { ReplicaRepair } from "./replica-repair.js";
import type { Shard } from "./shard.js";
import type { ShardPool } from "./shard-pool.js";
import type { Comparison } from "./state/messages.js";

const INTERVAL_MS = 1000;
const VAULTS_PER_COMPARISON = 250;
const HEADS_METHOD = "ComparedHeads";
const WISH_METHOD = "PleaseCompare";

/**
 * Finds a replica whose vault has left the others'. The leader logs the vaults that changed; every replica notes their
 * header hashes, which cover the state roots, as it applies that entry; and one that a majority contradicts quarantines
 * its own copy. The leader's word counts no more than another's.
 */
export class ReplicaComparison {
  readonly #peers: Peers;
  readonly #pool: ShardPool;
  readonly #logger: Logger;
  readonly #repair: ReplicaRepair;
  readonly #judged = new WeakSet<Comparison>();
  readonly #busy = new WeakSet<Shard>();
  /** Vaults on which the replicas disagree without a majority. Each is logged once. */
  readonly #disputed = new Set<string>();
  #timer: NodeJS.Timeout | undefined;

  constructor({ peers, pool, logger }: { peers: Peers; pool: ShardPool; logger: Logger }) {
    this.#peers = peers;
    this.#pool = pool;
    this.#logger = logger;
    this.#repair = new ReplicaRepair(peers, pool, logger);
    peers.handle(HEADS_METHOD, async (from, request) => {
      const [shardId, index] = splitParts(request).map(String);
      const comparison = this.#shardFor(from, shardId)?.comparisons.find((noted) => noted.index === Number(index));
      if (comparison === undefined) throw new TallystickError("NotFound", "This replica has no heads for that index.");
      return joinParts(comparison.heads.flat());
    });
    peers.handleNotice(WISH_METHOD, (from, message) => {
      const [shardId, ...vaultIds] = splitParts(message).map(String);
      const shard = this.#shardFor(from, shardId);
      for (const id of vaultIds) {
        if (shard?.catalog.vault(id) !== undefined) shard.uncompared.add(id);
      }
    });
  }

  start(): void {
    this.#timer ??= setInterval(() => {
      for (const shard of this.#pool.shards()) {
        if (!shard.attached || this.#busy.has(shard)) continue;
        this.#busy.add(shard);
        // A round fails when the leader changes or the replica closes. What it left undone is still listed.
        this.#round(shard)
          .catch(() => {})
          .finally(() => this.#busy.delete(shard));
      }
    }, INTERVAL_MS);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #shardFor(from: PeerIdentity, shardId = ""): Shard | undefined {
    return from.region === this.#peers.self.region ? this.#pool.get(shardId) : undefined;
  }

  async #round(shard: Shard): Promise<void> {
    const { voters, learners, leader } = shard.group.status();
    if (voters.length + learners.length < 2) return;
    this.#repair.consider(shard);
    if (shard.damaged) return;
    for (const comparison of shard.comparisons) {
      if (!this.#judged.has(comparison)) await this.#judge(shard, comparison, voters);
    }
    const vaultIds = this.#due(shard);
    if (vaultIds.length === 0) return;
    if (shard.leading) {
      await shard.group.propose(encodeEntry("compare", vaultIds));
    } else if (leader !== undefined) {
      // A follower may have more to compare than its leader, as after a restart.
      this.#peers.notify(this.#target(leader), WISH_METHOD, joinParts([shard.id, ...vaultIds]));
    }
  }

  #due(shard: Shard): string[] {
    const due: string[] = [];
    for (const id of shard.uncompared) {
      const organization = shard.catalog.tenant(shard.catalog.vault(id)?.organization ?? "");
      if (shard.quarantined.has(id) || organization?.record.state === "arriving") continue;
      if (due.push(id) === VAULTS_PER_COMPARISON) break;
    }
    return due;
  }

  async #judge(shard: Shard, comparison: Comparison, voters: readonly NodeId[]): Promise<void> {
    this.#judged.add(comparison);
    const opinions = await Promise.all(voters.map((voter) => this.#headsOf(voter, shard, comparison)));
    const majority = Math.floor(voters.length / 2) + 1;
    const diverged: string[] = [];
    for (const [vaultId, own] of comparison.heads) {
      const hashes = opinions.flatMap((heads) => heads.get(vaultId) ?? []);
      const agreed = hashes.find((hash) => hashes.filter((other) => other === hash).length >= majority);
      if (agreed !== undefined) {
        this.#disputed.delete(vaultId);
        if (agreed !== own) diverged.push(vaultId);
        continue;
      }
      if (shard.catalog.vault(vaultId) !== undefined) shard.uncompared.add(vaultId);
      if (hashes.some((hash) => hash !== own) && !this.#disputed.has(vaultId)) {
        this.#disputed.add(vaultId);
        this.#logger.error({ group: shard.id, vault: vaultId }, "replicas disagree, and none has a majority");
      }
    }
    // A rebuild in the meantime has dropped the comparison with the state that it was about.
    if (diverged.length > 0 && shard.comparisons.includes(comparison)) await shard.state.run("quarantine", diverged);
  }

  /** Empty when that voter cannot say. */
  async #headsOf(voter: NodeId, shard: Shard, comparison: Comparison): Promise<Map<string, string>> {
    if (voter === this.#peers.self.node) return new Map(comparison.heads);
    try {
      const request = joinParts([shard.id, String(comparison.index)]);
      const response = await this.#peers.request(this.#target(voter), HEADS_METHOD, request, INTERVAL_MS);
      return new Map([...labelledParts(splitParts(response))].map(([vaultId, hash]) => [vaultId, String(hash)]));
    } catch {
      return new Map();
    }
  }

  #target(node: NodeId): { node: NodeId; region: string } {
    return { node, region: this.#peers.self.region };
  }
}

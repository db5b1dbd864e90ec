import type { Logger } from "pino";
import { messageOf } from "../../core/errors.js";
import type { GroupId, NodeId } from "../cluster/group.js";
import type { Peers } from "../cluster/peers.js";
import { PeerMethod } from "../directory/peer-method.js";
import type { Shard } from "./shard.js";
import type { ShardPool } from "./shard-pool.js";

const ASK_TIMEOUT_MS = 2000;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 5 * 60_000;

/** The vaults that a replica has quarantined, or nothing if it has no usable file. */
const QUARANTINED = new PeerMethod<GroupId, string[] | undefined>("shard.quarantined");

/** Replaces a replica that has a quarantined vault, or a broken file, by a copy of one that is better off. */
export class ReplicaRepair {
  readonly #peers: Peers;
  readonly #logger: Logger;
  /** Each copy is of the whole shard, so one that does not help is not soon repeated. */
  readonly #pauses = new WeakMap<Shard, { lengthMs: number; endMs: number }>();
  readonly #busy = new WeakSet<Shard>();

  constructor(peers: Peers, pool: ShardPool, logger: Logger) {
    this.#peers = peers;
    this.#logger = logger;
    QUARANTINED.serve(peers, (shardId, from) => {
      const shard = from.region === peers.self.region ? pool.get(shardId) : undefined;
      return shard === undefined || shard.damaged ? undefined : [...shard.quarantined];
    });
  }

  /** Starts the next step of a repair, if one is needed and none is under way. */
  consider(shard: Shard): void {
    if ((!shard.damaged && shard.quarantined.size === 0) || this.#busy.has(shard)) return;
    this.#busy.add(shard);
    (shard.leading ? this.#handOver(shard) : this.#rebuild(shard))
      .catch((error) => this.#logger.warn({ group: shard.id, reason: messageOf(error) }, "replica not rebuilt yet"))
      .finally(() => this.#busy.delete(shard));
  }

  /** Snapshots come from the leader. Left to choose, two damaged replicas could hand the lead back and forth. */
  async #handOver(shard: Shard): Promise<void> {
    const { voters, progress } = shard.group.status();
    for (const voter of voters) {
      if (progress?.get(voter)?.active && (await this.#isBetterOff(voter, shard))) {
        return shard.group.transferLeadership(voter);
      }
    }
  }

  async #rebuild(shard: Shard): Promise<void> {
    const { leader } = shard.group;
    const pause = this.#pauses.get(shard);
    if (leader === undefined || performance.now() < (pause?.endMs ?? 0)) return;
    if (!(await this.#isBetterOff(leader, shard))) return;
    // A replica that has gone a long while without a rebuild starts afresh.
    const recent = pause !== undefined && performance.now() < pause.endMs + LONGEST_PAUSE_MS;
    const lengthMs = recent ? Math.min(2 * pause.lengthMs, LONGEST_PAUSE_MS) : FIRST_PAUSE_MS;
    try {
      await shard.group.rebuild();
      this.#logger.info({ group: shard.id, from: leader }, "replica rebuilt");
    } finally {
      this.#pauses.set(shard, { lengthMs, endMs: performance.now() + lengthMs });
    }
  }

  /** Whether its copy would mend a vault here without spoiling another. */
  async #isBetterOff(node: NodeId, shard: Shard): Promise<boolean> {
    const target = { node, region: this.#peers.self.region };
    const theirs = await QUARANTINED.call(this.#peers, target, shard.id, ASK_TIMEOUT_MS).catch(() => undefined);
    if (theirs === undefined) return false;
    return shard.damaged || (theirs.length < shard.quarantined.size && theirs.every((id) => shard.quarantined.has(id)));
  }
}

import { rm } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf, TallystickError } from "../../core/errors.js";
import type { RestoreSource } from "../../proto/generated/tallystick/v1/cluster.js";
import { DIRECTORY_GROUP } from "../cluster/group.js";
import { PeerRefusedError } from "../cluster/peers.js";
import { complainer } from "../scheduling/complainer.js";
import { Routine } from "../scheduling/routine.js";
import { Turns } from "../scheduling/turns.js";
import { MissingKeyError } from "../storage/keyring.js";
import { hasExpired, hashToken } from "../tenants/tokens.js";
import { abandonFounding, foundCluster } from "./founding.js";
import { announce, greetAll, isInTouch, serveGreetings } from "./greeting.js";
import type { IdentityRecord } from "./identity.js";
import { alreadyFounded, askSeeds, joinCluster, obtainKey, requireEmptySeeds, serveJoiners } from "./joining.js";
import { nodesOf } from "./lookups.js";
import type { Phase } from "./member-contract.js";
import type { Parts } from "./parts.js";
import { reportReplicas, whyBehind, whyNotVoting } from "./readiness.js";
import { finishRecovery } from "./recover.js";
import { Steward } from "./steward.js";
import { REPORT } from "./survey.js";

const JOIN_INTERVAL_MS = 500;
const UPKEEP_INTERVAL_MS = 1000;
const STOP_TIMEOUT_MS = 2000;
/** How long the steward leaves leadership alone after an administrator has moved it. */
const UNBALANCED_FOR_MS = 60_000;

/** Work that runs only while the node is a member. */
export interface Duty {
  start(): void;
  stop(): Promise<void>;
}

/** Takes a node from empty to member, keeps it one, and ends that when it is removed. */
export class Lifecycle {
  readonly #parts: Parts;
  readonly #duties: Duty[];
  readonly #contact: Routine;
  /** Founding and joining exclude each other. */
  readonly #entries = new Turns();
  readonly #complainOfRefusal: (error: unknown) => void;
  #phase: Phase;
  #started = false;
  #greeted = false;
  #draining = false;
  #awaitsVote = false;
  #obstacle: string | undefined;
  #balancedFromMs = 0;

  constructor(parts: Parts, duties: readonly Duty[]) {
    const { logger, directory, peers } = parts;
    this.#parts = parts;
    this.#phase = this.#outsidePhase();
    this.#complainOfRefusal = complainer(logger, "a peer refuses this node");
    this.#contact = new Routine(JOIN_INTERVAL_MS, () => this.#keepContact(), complainer(logger, "cannot join yet"));
    const upkeep = new Routine(UPKEEP_INTERVAL_MS, () => this.#keepUp(), complainer(logger, "upkeep was put off"));
    directory.onChange(() => upkeep.wake());
    this.#duties = [upkeep, new Steward(parts), ...duties];
    serveJoiners(parts, () => this.#phase);
    serveGreetings(parts);
    REPORT.serve(peers, () => ({
      address: peers.self.address,
      behind: this.#whyBehind(),
      balanced: !this.#draining && performance.now() >= this.#balancedFromMs,
      replicas: reportReplicas(parts),
    }));
  }

  get phase(): Phase {
    return this.#phase;
  }

  /** Opens what the data directory holds. Needs no peer. */
  async resume(): Promise<void> {
    const { identity, directory, replicas, keyring, region, ownsKeys } = this.#parts;
    const { founding, removal, clusterId } = identity.record;
    if (founding) return abandonFounding(this.#parts);
    if (removal !== undefined) return this.#leave(removal);
    if (clusterId === undefined) return;
    await directory.open("open");
    const id = directory.state.regions.get(region)?.keyFingerprint;
    if (id !== undefined && !ownsKeys) keyring.require({ id, fileName: `of the region "${region}"` });
    await replicas.openStored();
    this.#phase = "member";
  }

  start(): void {
    this.#started = true;
    this.#contact.start();
    // A recovered node first asks the others whether its directory has to give way to one of theirs.
    if (this.#phase === "member" && this.#parts.identity.record.recovery === undefined) this.#becomeMember();
  }

  /** Returns the cluster's id. A member refuses, unless `token` is a valid admin token of its cluster. */
  init(token: string, restoreFrom?: RestoreSource): Promise<string> {
    return this.#entries.take(async () => {
      const { clusterId, removal } = this.#parts.identity.record;
      if (removal !== undefined) throw new TallystickError("Conflict", adviceAfter(removal));
      if (clusterId !== undefined) {
        const known = this.#parts.directory.state.tokens.get(hashToken(token));
        if (known?.role === "admin" && !hasExpired(known, Date.now())) return clusterId;
        throw alreadyFounded(`This node is already a member of the cluster ${clusterId}.`);
      }
      // Said before the seeds are asked, so that of two nodes that are told to found at once, at most one does.
      this.#phase = "founding";
      try {
        await requireEmptySeeds(this.#parts);
        const founded = await foundCluster(this.#parts, { token, restoreFrom });
        this.#becomeMember();
        return founded;
      } catch (error) {
        this.#phase = this.#outsidePhase();
        throw error;
      }
    });
  }

  whyNotReady(): string | undefined {
    const reason = this.#whyBehind() ?? (this.#awaitsVote ? whyNotVoting(this.#parts) : undefined);
    if (reason === undefined) this.#awaitsVote = false;
    return reason;
  }

  suspendBalancing(): void {
    this.#balancedFromMs = performance.now() + UNBALANCED_FOR_MS;
  }

  async drain(): Promise<void> {
    this.#draining = true;
    await this.#parts.host.handOver();
  }

  async close(): Promise<void> {
    this.#draining = true;
    const stopped = Promise.all([this.#contact, ...this.#duties].map((duty) => duty.stop()));
    // Closing the parts ends the calls for which those passes may be waiting, except a download from a backup.
    await this.#parts.close();
    await Promise.race([stopped, sleep(STOP_TIMEOUT_MS, undefined, { ref: false })]);
  }

  #whyBehind(): string | undefined {
    const { removal } = this.#parts.identity.record;
    if (removal !== undefined) return adviceAfter(removal);
    if (this.#draining) return "This node is shutting down.";
    switch (this.#phase) {
      case "empty":
        return "This node belongs to no cluster. Found one with `tallystick init`, or start the node with --join.";
      case "founding":
        return "This node is founding a cluster.";
      case "joining":
        return `This node has not joined a cluster yet. ${this.#obstacle ?? ""}`.trim();
      default:
        return this.#obstacle ?? whyBehind(this.#parts);
    }
  }

  #outsidePhase(): Phase {
    return this.#parts.options.join.length > 0 ? "joining" : "empty";
  }

  #becomeMember(): void {
    this.#phase = "member";
    this.#obstacle = undefined;
    if (!this.#started) return;
    this.#parts.tenants.start();
    for (const duty of this.#duties) duty.start();
  }

  async #keepContact(): Promise<void> {
    if (this.#phase === "joining") return this.#tryToJoin();
    const { directory, identity } = this.#parts;
    if (this.#phase !== "member" || (this.#greeted && isInTouch(this.#parts))) return;
    const news = await greetAll(this.#parts);
    if (news.refusals[0] !== undefined) this.#complainOfRefusal(news.refusals[0]);
    if (news.removal !== undefined) return this.#leave(news.removal);
    if (news.directoryGeneration > (identity.record.generations[DIRECTORY_GROUP] ?? 0)) {
      // The directory was recovered on another node, whose log may contradict this one.
      await directory.destroy();
      await identity.setGeneration(DIRECTORY_GROUP, news.directoryGeneration);
      await directory.open("open");
    }
    if (!this.#greeted && !this.#draining && identity.record.recovery !== undefined) this.#becomeMember();
    this.#greeted = true;
  }

  async #tryToJoin(): Promise<void> {
    const parts = this.#parts;
    try {
      const { seeds, failures } = await askSeeds(parts);
      const members = seeds.filter((seed) => seed.phase === "member");
      if (members.length === 0) {
        const refusal = failures.find((failure) => failure instanceof PeerRefusedError);
        throw refusal ?? (seeds.length === 0 ? failures[0] : undefined) ?? notFounded();
      }
      await this.#entries.take(async () => {
        if (this.#phase !== "joining") return;
        await joinCluster(parts, members);
        await parts.directory.open("open");
        this.#awaitsVote = parts.options.autoPromote;
        this.#becomeMember();
      });
    } catch (error) {
      if (this.#phase !== "joining") return;
      this.#obstacle = messageOf(error);
      const isHopeless = error instanceof TallystickError && error.kind === "InvalidArgument";
      const isHalfIn = parts.identity.record.clusterId !== undefined;
      if (isHopeless || isHalfIn || error instanceof MissingKeyError) parts.options.onFatal(error as Error);
      throw error;
    }
  }

  async #keepUp(): Promise<void> {
    const parts = this.#parts;
    const { state } = parts.directory;
    const id = state.regions.get(parts.region)?.keyFingerprint;
    try {
      const neighbours = nodesOf(state, parts.region).filter((node) => node.id !== parts.nodeId);
      const addresses = neighbours.flatMap((node) => parts.addressOf(node.id) ?? []);
      if (id !== undefined) await obtainKey(parts, id, addresses);
      this.#obstacle = undefined;
    } catch (error) {
      this.#obstacle = messageOf(error);
      throw error;
    }
    if (parts.directory.group?.leader === undefined) return;
    await finishRecovery(parts);
    await announce(parts);
    await parts.replicas.reconcile();
  }

  async #leave(removal: NonNullable<IdentityRecord["removal"]>): Promise<void> {
    const { identity, replicas, directory, keyring, ownsKeys, tenants, host, logger } = this.#parts;
    this.#phase = "removed";
    await identity.update(() => ({ removal }));
    await Promise.all([tenants.close(), host.handOver(), ...this.#duties.map((duty) => duty.stop())]);
    replicas.withdraw();
    if (!removal.keepsData) {
      await replicas.destroyAll();
      await directory.destroy();
      if (ownsKeys) await rm(keyring.directory, { recursive: true, force: true });
    }
    logger.warn(adviceAfter(removal));
  }
}

function adviceAfter({ reason, keepsData }: NonNullable<IdentityRecord["removal"]>): string {
  const data = keepsData ? "It serves nothing, and keeps its data." : "It serves nothing, and erases its replicas.";
  return `${reason} ${data} To use it again, stop it, empty its data directory and start it with --join.`;
}

function notFounded(): TallystickError {
  return new TallystickError("Unavailable", "No seed belongs to a cluster. Run `tallystick init` on one of them.");
}

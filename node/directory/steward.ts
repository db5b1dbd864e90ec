import { randomBytes } from "node:crypto";
import { type GroupId, type NodeId, NotLeaderError } from "../cluster/group.js";
import { complainer } from "../scheduling/complainer.js";
import { Routine } from "../scheduling/routine.js";
import type { Parts } from "./parts.js";
import { PeerMethod } from "./peer-method.js";
import { planPlacement } from "./placement.js";
import type { DirectoryState } from "./records.js";
import { isSettled, planSteps, type Step } from "./steps.js";
import { survey } from "./survey.js";

const DEFAULT_REPLACE_AFTER_MS = 5 * 60_000;
const INTERVAL_MS = 1000;
const BUSY_INTERVAL_MS = 100;
/** How long after the last change the steward keeps to the shorter interval. */
const BUSY_FOR_MS = 5000;

export const TAKE_STEP = new PeerMethod<Step, void>("member.step");

export function newShardId(): GroupId {
  return `shd_${randomBytes(6).toString("hex")}`;
}

/** On the directory's leader: observes the cluster, plans, and acts. It keeps nothing that a successor would need. */
export class Steward {
  readonly #parts: Parts;
  readonly #routine: Routine;
  readonly #silentSinceMs = new Map<NodeId, number>();
  #busyUntilMs = 0;
  #layout = "";

  constructor(parts: Parts) {
    this.#parts = parts;
    const complain = complainer(parts.logger, "a change of membership was put off");
    this.#routine = new Routine(INTERVAL_MS, () => this.#pass(), complain);
    TAKE_STEP.serve(parts.peers, async ({ group: id, action, node }) => {
      const group = parts.host.get(id);
      if (group === undefined) throw new NotLeaderError(undefined);
      await group[action](node);
    });
    parts.directory.onChange(() => {
      // Tenants change the directory far more often than nodes do, and are no reason to look.
      const layout = parts.directory.leading ? layoutOf(parts.directory.state) : "";
      if (layout === this.#layout) return;
      this.#layout = layout;
      this.#hurry();
    });
  }

  start(): void {
    this.#routine.start();
  }

  stop(): Promise<void> {
    return this.#routine.stop();
  }

  #hurry(): void {
    this.#busyUntilMs = performance.now() + BUSY_FOR_MS;
    this.#routine.wake();
  }

  async #pass(): Promise<void> {
    const { directory, peers, logger } = this.#parts;
    if (!directory.leading) return this.#silentSinceMs.clear();
    const seen = await survey(peers, directory.state, (node) => this.#isOverdue(node));
    for (const node of this.#silentSinceMs.keys()) {
      if (seen.nodes.get(node)?.reachable !== false) this.#silentSinceMs.delete(node);
    }
    await directory.update((state) => planPlacement(state, seen, { nowMs: Date.now(), newShardId }));
    const outcomes = await Promise.allSettled(
      planSteps(directory.state, seen).map(async (step) => {
        await TAKE_STEP.call(peers, { node: seen.groups.get(step.group)?.leader ?? "" }, step);
        logger.info(step, "membership changed");
        this.#hurry();
      }),
    );
    const resting = isSettled(directory.state, seen) && [...seen.nodes.values()].every((node) => node.caughtUp);
    if (!resting && performance.now() < this.#busyUntilMs) {
      setTimeout(() => this.#routine.wake(), BUSY_INTERVAL_MS).unref();
    }
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }

  #isOverdue(node: NodeId): boolean {
    const sinceMs = this.#silentSinceMs.get(node) ?? performance.now();
    this.#silentSinceMs.set(node, sinceMs);
    return performance.now() - sinceMs >= (this.#parts.options.replaceAfterMs ?? DEFAULT_REPLACE_AFTER_MS);
  }
}

function layoutOf({ nodes, regions, shards }: DirectoryState): string {
  return JSON.stringify([...nodes.values(), ...regions.values(), ...shards.values()]);
}

import { TallystickError } from "../../core/errors.js";
import { organizationNameHash } from "../../core/organization-name.js";
import { type GroupId, NotLeaderError } from "../cluster/group.js";
import { describeFault } from "../fault-trace.js";
import { noSuchOrganization } from "../vault/refusals.js";
import type { Shard, Tenure } from "../vault/shard.js";
import type { TenantContext } from "./context.js";
import { BadCopyError, EXPORT_METHOD, exportOrganization, importOrganization } from "./move-transfer.js";
import { advance, isStill, type MoveSaga, type Saga, sagaOf } from "./saga-records.js";

export const SAGA_TIMES = {
  /** How often a step that failed, or that waits for time to pass, is looked at again. */
  retryMs: 500,
  /** How long a reserved name waits for its CreateOrganization. */
  reservationMs: 30_000,
  /** How long an organization stays frozen while no copy of it makes progress. */
  stalledCopyMs: 60_000,
};

/**
 * Carries out the steps that fall to the shards which this node leads. It keeps nothing that a successor would need:
 * each step is a command that is safe to repeat, and then a change to the directory that holds only if nothing else
 * came first.
 */
export class SagaRunner {
  readonly #context: TenantContext;
  /** The last work queued for each organization, so that no two steps of one overlap here. */
  readonly #turns = new Map<string, Promise<unknown>>();
  /** By organization: when a copy from this node last made progress. */
  readonly #copyProgressMs = new Map<string, { moveId: string; atMs: number }>();
  /** A step that waits for another region may fail for hours, and is logged once. */
  readonly #reported = new WeakMap<Saga, string>();
  #stop: (() => void) | undefined;

  constructor(context: TenantContext) {
    this.#context = context;
    context.peers.handleStream(EXPORT_METHOD, (from, request) =>
      exportOrganization(context, from, request, (saga) => this.#noteProgress(saga)),
    );
  }

  start(): void {
    if (this.#stop !== undefined) return;
    const timer = setInterval(() => this.#look(), SAGA_TIMES.retryMs);
    const stopWatching = this.#context.directory.onChange(() => this.#look());
    this.#stop = () => {
      clearInterval(timer);
      stopWatching();
    };
  }

  /** A step under way is left to fail when its group stops. */
  stop(): void {
    this.#stop?.();
    this.#stop = undefined;
  }

  /** The step of a creation that needs the name, and so the caller. Safe to repeat. */
  completeCreation(shard: Shard, id: string, name: string): Promise<void> {
    const { directory } = this.#context;
    return this.#inTurn(id, async () => {
      const tenure = await shard.lead();
      await directory.refresh();
      const record = directory.state.organizations.get(id);
      if (record?.shard !== shard.id) throw noSuchOrganization();
      if (record.nameHash !== organizationNameHash(name)) {
        throw new TallystickError("InvalidArgument", "That is not the name for which the organization was reserved.");
      }
      const saga = sagaOf(directory.state, id);
      if (saga?.step === "reserved") {
        await tenure.execute({ type: "createOrganization", organization: id, name });
        await advance(directory, saga, undefined, { state: "active" });
      }
      if (directory.state.organizations.get(id)?.state !== "active") {
        throw new TallystickError("Conflict", "The organization's reservation has lapsed. Create it again.");
      }
    });
  }

  #look(): void {
    const { directory, pool } = this.#context;
    for (const id of this.#copyProgressMs.keys()) {
      if (sagaOf(directory.state, id)?.step !== "copying") this.#copyProgressMs.delete(id);
    }
    for (const id of directory.state.sagas.keys()) {
      if (this.#turns.has(id)) continue;
      const saga = sagaOf(directory.state, id) as Saga;
      const shard = this.#shardsOf(saga)
        .map((shardId) => pool.get(shardId))
        .find((candidate) => candidate?.leading);
      if (shard === undefined) {
        // Only time spent as the leader counts against a copy.
        this.#copyProgressMs.delete(id);
      } else if (this.#isDue(saga, shard)) {
        this.#inTurn(id, () => this.#perform(saga, shard)).then(
          () => this.#stop !== undefined && !isStill(directory.state, saga) && this.#look(),
          (error) => this.#report(saga, error),
        );
      }
    }
  }

  /** The shards whose leaders have something to do at this step. A node never holds both sides of a move. */
  #shardsOf(saga: Saga): GroupId[] {
    if (saga.kind !== "move") return [this.#context.directory.state.organizations.get(saga.id)?.shard ?? ""];
    if (saga.step === "copying" || this.#hasLostASide(saga)) return [saga.from, saga.to];
    return [saga.step === "switched" || saga.step === "thawed" ? saga.to : saga.from];
  }

  /** `cluster recover` gives up the shards of a region that is gone for good. */
  #hasLostASide({ from, to }: MoveSaga): boolean {
    const { shards } = this.#context.directory.state;
    return !shards.has(from) || !shards.has(to);
  }

  #isDue(saga: Saga, shard: Shard): boolean {
    if (saga.step === "reserved") {
      return shard.catalog.tenant(saga.id) !== undefined || Date.now() - saga.startedMs > SAGA_TIMES.reservationMs;
    }
    if (saga.step !== "copying" || shard.id === saga.to || this.#hasLostASide(saga)) return true;
    const progress = this.#copyProgressMs.get(saga.id);
    if (progress?.moveId === saga.moveId) return performance.now() - progress.atMs > SAGA_TIMES.stalledCopyMs;
    this.#noteProgress(saga);
    return false;
  }

  #noteProgress({ id, moveId }: MoveSaga): void {
    this.#copyProgressMs.set(id, { moveId, atMs: performance.now() });
  }

  async #perform(saga: Saga, shard: Shard): Promise<void> {
    const { directory } = this.#context;
    // In this order, so that what the directory says is no older than the last step of any earlier leader.
    const tenure = await shard.lead();
    await directory.refresh();
    if (!isStill(directory.state, saga)) return;
    if (saga.kind === "move") return this.#performMove(saga, shard, tenure);
    if (saga.step === "reserved") {
      if (shard.catalog.tenant(saga.id) !== undefined) return advance(directory, saga, undefined, { state: "active" });
      return advance(directory, saga, { ...saga, step: "abandoned" });
    }
    // Proposed even if the organization seems absent: a creation whose outcome was unknown may still be in the log.
    await tenure.execute({ type: "deleteOrganization", organization: saga.id });
    await shard.scrub();
    await advance(directory, saga, undefined, "removed");
  }

  async #performMove(saga: MoveSaga, shard: Shard, tenure: Tenure): Promise<void> {
    const { directory } = this.#context;
    const move = { organization: saga.id, moveId: saga.moveId };
    if (this.#hasLostASide(saga)) {
      // All that these two steps do is erase the copy which is lost anyway.
      if (saga.step === "arrived" || saga.step === "thawed")
        return advance(directory, saga, undefined, { state: "active" });
      if (saga.step !== "switched" && saga.step !== "cancelled")
        return this.#cancel(saga, "The target region is lost.");
    }
    try {
      switch (saga.step) {
        case "freezing":
          await tenure.execute({ ...move, type: "freeze" });
          return await advance(directory, saga, { ...saga, step: "copying" });
        case "copying":
          if (shard.id === saga.from) return await this.#cancel(saga, "The target region has stopped copying.");
          if (shard.catalog.tenant(saga.id)?.record.state !== "arrived") {
            await importOrganization(this.#context, saga, { shard, tenure });
          }
          return await advance(directory, saga, { ...saga, step: "copied" });
        case "copied":
          await tenure.execute({ ...move, type: "depart" });
          return await advance(
            directory,
            saga,
            { ...saga, step: "switched", clockMs: shard.clockMs },
            { shard: saga.to },
          );
        case "switched":
          await tenure.execute({ ...move, type: "activate", actor: saga.actor, clockMs: saga.clockMs });
          return await advance(directory, saga, { ...saga, step: "arrived" });
        case "cancelled":
          await tenure.execute({ ...move, type: "thaw" });
          return await advance(directory, saga, { ...saga, step: "thawed" }, { state: "active" });
        case "arrived":
        case "thawed":
          await tenure.execute({ ...move, type: "discard" });
          await shard.scrub();
          return await advance(directory, saga, undefined, { state: "active" });
      }
    } catch (error) {
      // A source that refuses a step has lost its freeze, as a recovery may cause, and still holds the only true copy.
      const refused = error instanceof TallystickError && error.kind === "Conflict";
      const sourceRefused = refused && (saga.step === "freezing" || saga.step === "copied");
      if (!(sourceRefused || error instanceof BadCopyError)) throw error;
      await this.#cancel(saga, (error as TallystickError).message);
    }
  }

  async #cancel(saga: MoveSaga, reason: string): Promise<void> {
    this.#context.logger.warn({ organization: saga.id, reason }, "move cancelled");
    await advance(this.#context.directory, saga, { ...saga, step: "cancelled" });
  }

  #report(saga: Saga, error: unknown): void {
    if (error instanceof NotLeaderError || this.#stop === undefined) return;
    const reason = error instanceof TallystickError ? error.message : describeFault(error);
    if (this.#reported.get(saga) === reason) return;
    this.#reported.set(saga, reason);
    const { id, kind, step } = saga;
    this.#context.logger.warn({ organization: id, saga: kind, step, reason }, "saga step will be tried again");
  }

  #inTurn(id: string, work: () => Promise<void>): Promise<void> {
    const result = (this.#turns.get(id) ?? Promise.resolve()).then(work, work).finally(() => {
      if (this.#turns.get(id) === result) this.#turns.delete(id);
    });
    this.#turns.set(id, result);
    return result;
  }
}

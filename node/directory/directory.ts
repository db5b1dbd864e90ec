import { setTimeout as sleep } from "node:timers/promises";
import { TallystickError } from "../../core/errors.js";
import { allReached, isRunning } from "../backup/progress.js";
import { DIRECTORY_GROUP, type Group, NotLeaderError } from "../cluster/group.js";
import type { GroupHost } from "../cluster/group-host.js";
import { NotSentError, type Peers } from "../cluster/peers.js";
import { Routine } from "../scheduling/routine.js";
import { Turns } from "../scheduling/turns.js";
import { waitFor, within } from "../scheduling/waiting.js";
import type { DirectoryMachine } from "./machine.js";
import { PeerMethod } from "./peer-method.js";
import type { Change, Directory, DirectoryState } from "./records.js";
import { encodeDocument } from "./stored-document.js";
import type { Transaction } from "./tables.js";

const COMMIT = new PeerMethod<Transaction, number>("directory.commit");
const REFRESH_TIMEOUT_MS = 5000;
const UPDATE_TIMEOUT_MS = 15_000;
const RETRY_MS = 20;
const SAVE_PAUSE_MS = 200;
const NO_QUORUM =
  "The cluster's directory has no leader that this node can reach. Check the nodes with: tallystick cluster status";

/** This node's replica of the directory, and its way to the leader. */
export class ReplicatedDirectory implements Directory {
  readonly state: DirectoryState;
  readonly #machine: DirectoryMachine;
  readonly #host: GroupHost;
  readonly #peers: Peers;
  readonly #listeners = new Set<() => void>();
  readonly #updates = new Turns();
  readonly #saver: Routine;
  #group: Group<number> | undefined;
  #closed = false;

  constructor(machine: DirectoryMachine, host: GroupHost, peers: Peers, onFatal: (error: Error) => void) {
    this.state = machine.tables;
    this.#machine = machine;
    this.#host = host;
    this.#peers = peers;
    // Saved soon after each change: without a quorum, a restarted node may not learn how much of its log is committed.
    const save = () => machine.sync().then(() => sleep(SAVE_PAUSE_MS, undefined, { ref: false }));
    this.#saver = new Routine(60_000, save, (error) => onFatal(error as Error));
    this.#saver.start();
    machine.onChange = () => {
      this.#saver.wake();
      this.#notify();
    };
    COMMIT.serve(peers, (transaction) => this.#requireGroup().propose(encodeDocument(transaction)));
  }

  get group(): Group<number> | undefined {
    return this.#group;
  }

  get leading(): boolean {
    return this.#group?.leader === this.#peers.self.node;
  }

  async open(how: "found" | "open"): Promise<void> {
    this.#group = await this.#host[how](DIRECTORY_GROUP, this.#machine, { regional: false });
    this.#group.onChange(() => this.#notify());
    this.#notify();
  }

  /** Erases this node's replica. */
  async destroy(): Promise<void> {
    this.#group = undefined;
    if (this.#host.stored().includes(DIRECTORY_GROUP)) await this.#host.destroy(DIRECTORY_GROUP);
    await this.#machine.clear();
  }

  async save(): Promise<void> {
    await this.#machine.sync();
  }

  close(): void {
    this.#closed = true;
    void this.#saver.stop();
  }

  async refresh(timeoutMs = REFRESH_TIMEOUT_MS): Promise<void> {
    const deadlineMs = performance.now() + timeoutMs;
    for (;;) {
      try {
        return await within(deadlineMs - performance.now(), this.#requireGroup().readBarrier(), NO_QUORUM);
      } catch (cause) {
        if (this.#closed || performance.now() + RETRY_MS >= deadlineMs) {
          throw new TallystickError("Unavailable", NO_QUORUM, { cause });
        }
        await sleep(RETRY_MS);
      }
    }
  }

  async update(decide: (state: DirectoryState) => readonly Change[]): Promise<void> {
    const deadlineMs = performance.now() + UPDATE_TIMEOUT_MS;
    for (let attempt = 1; !(await this.#updates.take(() => this.#attempt(decide, deadlineMs))); attempt++) {
      await sleep(Math.random() * Math.min(attempt * 2, RETRY_MS));
    }
  }

  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** False means that nothing was changed, and that another attempt may succeed. */
  async #attempt(decide: (state: DirectoryState) => readonly Change[], deadlineMs: number): Promise<boolean> {
    const leftMs = deadlineMs - performance.now();
    if (leftMs <= 0) throw new TallystickError("Unavailable", "The cluster's directory is busy or has no leader.");
    await this.refresh(Math.min(leftMs, REFRESH_TIMEOUT_MS));
    let held = false;
    const transaction = this.#machine.tables.prepare((state) => {
      const changes = decide(state);
      held = changes.some(({ table }) => table === "organizations" || table === "sagas") && isPinning(state);
      return changes;
    });
    if (transaction.changes.length === 0) return true;
    const leader = this.#group?.leader;
    if (held || leader === undefined) return false;
    try {
      const revision = await COMMIT.call(this.#peers, { node: leader }, transaction);
      if (revision === 0) return false;
      if (await waitFor(() => this.state.revision >= revision, REFRESH_TIMEOUT_MS)) return true;
    } catch (error) {
      if (error instanceof NotLeaderError || error instanceof NotSentError) return false;
      throw error;
    }
    throw new TallystickError("Unavailable", NO_QUORUM);
  }

  #requireGroup(): Group<number> {
    if (this.#group === undefined) throw new NotLeaderError(undefined);
    return this.#group;
  }

  #notify(): void {
    for (const listener of this.#listeners) listener();
  }
}

/** While a backup takes its snapshots no saga may advance, so that together they show what a crash would have left. */
function isPinning(state: DirectoryState): boolean {
  return [...state.backups.values()].some((backup) => isRunning(backup) && !allReached(backup, "pinned"));
}

import type { NodeId } from "../../cluster/group.js";
import type { Effects, IncomingSnapshot } from "../effects.js";
import type { Mark } from "../markers.js";
import type { Message } from "../messages.js";
import { Replica } from "../replica.js";
import { MAX_CLOCK_DRIFT, type Settings } from "../settings.js";
import type { Entry, LogWrite } from "../stored.js";
import { digestAfter, fail } from "./checker.js";
import { Disk } from "./disk.js";
import type { World } from "./world.js";

/** The simulated state machine: a digest of all that it has applied. */
export interface MachineState {
  index: number;
  digest: number;
}

const EMPTY_MACHINE: MachineState = { index: 0, digest: 0 };

/** A machine with a disk and two clocks, on which the production replica runs. A proposal's result is its index. */
export class SimulatedNode implements Effects<number> {
  readonly id: NodeId;
  readonly disk = new Disk();
  readonly random: () => number;
  readonly mark: Mark;
  /** Undefined while the node is down. */
  replica: Replica<number> | undefined;
  machine = EMPTY_MACHINE;
  /** For its next start. */
  settings: Settings;
  pausedUntilMs = 0;
  diskStuckUntilMs = 0;
  wallOffsetMs = 0;
  /** Calls that the running replica has yet to answer. */
  unanswered = 0;
  private durableMachine = EMPTY_MACHINE;
  private unsynced: LogWrite | undefined;
  private machineIsBusy = false;
  private flushWanted = false;
  private flushQueued = false;
  private clockOffsetMs = 0;
  private readonly clockRate: number;
  private readonly world: World;

  constructor(id: NodeId, world: World) {
    this.id = id;
    this.world = world;
    this.settings = world.settings;
    this.random = () => world.random.next();
    this.mark = (marker) => world.markers.add(marker);
    this.clockRate = 1 + world.weather.clockDrift * MAX_CLOCK_DRIFT * world.random.pick([-1, 0, 1]);
  }

  start(): void {
    if (this.replica) return;
    const { id, world, settings } = this;
    this.clockOffsetMs = world.random.between(0, 100_000) - world.timeline.nowMs;
    const stored = this.disk.load();
    const replica = new Replica({
      id,
      stored,
      appliedIndex: this.machine.index,
      settings,
      effects: this,
    });
    this.replica = replica;
    if (replica.machineIsLost && !world.machineWasWiped)
      fail("durability", `${id} cannot recover its machine from its log`);
    const tick = () => {
      replica.tick();
      this.later((settings.tickMs / this.clockRate) * world.random.between(1, 1.05), tick);
    };
    this.later(world.random.between(0, settings.tickMs), tick);
    this.later(0, () => this.scheduleFlush());
  }

  /** What was not synced may or may not have reached the disk. */
  crash(): void {
    const { random } = this.world;
    if (this.unsynced && random.chance(0.3)) this.disk.write(this.unsynced);
    if (random.chance(0.3)) this.durableMachine = this.machine;
    this.machine = this.durableMachine;
    this.replica = undefined;
    this.unsynced = undefined;
    this.machineIsBusy = false;
    this.flushQueued = false;
    this.unanswered = 0;
    this.pausedUntilMs = 0;
  }

  wipeMachine(): void {
    this.crash();
    this.machine = EMPTY_MACHINE;
    this.durableMachine = EMPTY_MACHINE;
  }

  /** Runs something in this node's process after a delay, or after its pause, unless it has crashed by then. */
  later(delayMs: number, action: (replica: Replica<number>) => void): void {
    const { replica, world } = this;
    if (!replica) return;
    world.timeline.after(delayMs, () => {
      if (this.replica === replica) this.run(action);
    });
  }

  run(action: (replica: Replica<number>) => void): void {
    const { replica, world } = this;
    if (!replica) return;
    if (world.timeline.nowMs < this.pausedUntilMs) {
      this.later(this.pausedUntilMs - world.timeline.nowMs + world.random.between(0.001, 2), action);
      return;
    }
    action(replica);
    world.checker.afterStep(this, replica.raft);
    while (this.flushWanted && !this.flushQueued) {
      if (world.random.chance(world.weather.batching)) this.queueFlush();
      else this.flush(replica);
    }
  }

  monotonicMs(): number {
    return this.clockOffsetMs + this.world.timeline.nowMs * this.clockRate;
  }

  wallMs(): number {
    return Math.floor(this.world.timeline.nowMs + this.wallOffsetMs);
  }

  scheduleFlush(): void {
    this.flushWanted = true;
  }

  send(to: NodeId, message: Message): void {
    this.world.send(this, this.world.node(to), message);
  }

  write(write: LogWrite, done: () => void): void {
    const { world } = this;
    world.checker.onWritten(write.entries);
    this.unsynced = write;
    this.later(Math.max(0, this.diskStuckUntilMs - world.timeline.nowMs) + this.diskDelayMs(), () => {
      this.disk.write(write);
      this.unsynced = undefined;
      done();
    });
  }

  read(range: { fromIndex: number; toIndex: number; maxBytes: number }, done: (entries: Entry[]) => void): void {
    const entries = this.disk.read(range);
    this.later(this.diskDelayMs(), () => done(entries));
  }

  apply(entries: Entry[], done: (results: number[]) => void): void {
    const change = () => {
      for (const entry of entries) {
        this.machine = { index: this.machine.index + 1, digest: digestAfter(this.machine.digest, entry) };
      }
    };
    this.changeMachine(this.diskDelayMs(), change, () => done(entries.map(({ index }) => index)));
  }

  syncMachine(done: (durableIndex: number) => void): void {
    // A machine may vouch for less than it has applied.
    const synced = this.world.random.chance(0.8) ? this.machine : this.durableMachine;
    this.later(this.diskDelayMs(), () => {
      this.durableMachine = synced;
      done(synced.index);
    });
  }

  fetchSnapshot(from: NodeId, done: (snapshot: IncomingSnapshot | undefined) => void): void {
    const { world } = this;
    const source = world.node(from);
    const { machine } = source;
    const header = world.connects(this, source) ? source.replica?.snapshotHeader(machine.index) : undefined;
    const restore = (restored: (restored: boolean) => void) => {
      const delayMs = world.random.between(1, 300);
      if (world.random.chance(2 * world.weather.loss)) {
        this.later(delayMs, () => restored(false));
        return;
      }
      const change = () => {
        this.machine = machine;
        this.durableMachine = machine;
      };
      this.changeMachine(delayMs, change, () => this.later(world.random.between(0, 50), () => restored(true)));
    };
    this.later(world.networkDelayMs(), () => done(header && { header, restore, cancel: () => undefined }));
  }

  private changeMachine(delayMs: number, change: () => void, done: () => void): void {
    if (this.machineIsBusy) fail("state machine safety", `${this.id} changes its machine twice at once`);
    this.machineIsBusy = true;
    this.later(delayMs, () => {
      change();
      this.machineIsBusy = false;
      if (this.machine.index > 0) this.world.checker.onMachineChanged(this.id, this.machine);
      done();
    });
  }

  private diskDelayMs(): number {
    return this.world.random.between(0.1, this.world.weather.diskDelayMs);
  }

  private flush(replica: Replica<number>): void {
    this.flushWanted = false;
    replica.flush();
    this.world.checker.afterStep(this, replica.raft);
  }

  private queueFlush(): void {
    this.flushQueued = true;
    this.later(this.world.random.between(0, 10), (replica) => {
      this.flushQueued = false;
      this.flush(replica);
    });
  }
}

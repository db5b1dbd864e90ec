import type { NodeId } from "../cluster/group.js";
import type { Mark } from "./markers.js";
import type { Message, SnapshotHeader } from "./messages.js";
import type { Entry, LogWrite } from "./stored.js";

export interface Waiter<Value = void> {
  resolve(value: Value): void;
  reject(error: Error): void;
}

/** A snapshot whose header has arrived. Exactly one of its methods is called. */
export interface IncomingSnapshot {
  header: SnapshotHeader;
  /** Streams the rest into the machine, all or nothing. */
  restore(done: (restored: boolean) => void): void;
  cancel(): void;
}

/**
 * The whole outside world of a replica, real or simulated. Callbacks come later, never during the call.
 * A write, an apply or a sync that fails never calls back: the node stops.
 */
export interface Effects<Result> {
  monotonicMs(): number;
  wallMs(): number;
  random(): number;
  mark: Mark;
  /** Asks for a call of `flush` once the inputs at hand have been taken in. */
  scheduleFlush(): void;
  send(to: NodeId, message: Message): void;
  write(write: LogWrite, done: () => void): void;
  /** Consecutive entries, stopping once past `maxBytes`; none if the first is gone. */
  read(range: { fromIndex: number; toIndex: number; maxBytes: number }, done: (entries: Entry[]) => void): void;
  apply(entries: Entry[], done: (results: Result[]) => void): void;
  syncMachine(done: (durableIndex: number) => void): void;
  fetchSnapshot(from: NodeId, done: (snapshot: IncomingSnapshot | undefined) => void): void;
}

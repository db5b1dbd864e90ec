import { mkdirSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { messageOf, TallystickError } from "../../core/errors.js";
import type { GroupId, NodeId } from "../cluster/group.js";
import { type Entry, type LogWrite, type StoredReplica, soleVoterWrite } from "../raft/stored.js";
import type { LogAnswers, LogReply, LogRequest } from "./log-requests.js";

const LOG_FILE = "raft.db";
/** The worker keeps nothing from one write to the next. */
const YOUNG_GENERATION_MB = 6;
/** Other members may have seen later terms than a survivor has, and one term must never name two histories. */
const RECOVERY_TERM_GAP = 1000;

export interface LogDescription {
  lastIndex: number;
  commitIndex: number;
  voters: NodeId[];
  learners: NodeId[];
}

/** The node's Raft log database, as the main thread sees it. After one failure, every call fails. */
export class LogStore {
  /** Made with the log, so that a node which loses its log is a new member. */
  nodeId: NodeId = "";
  readonly counters = { logSyncs: 0, logSyncSeconds: 0, logBytes: 0 };
  private readonly worker = new Worker(createRequire(import.meta.url).resolve("#log-worker"), {
    resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
  });
  private readonly exited = new Promise((resolve) => this.worker.once("exit", resolve));
  private groups = new Set<GroupId>();
  private descriptions = new Map<GroupId, LogDescription>();
  private unsent: LogRequest[] = [];
  private transfers: ArrayBuffer[] = [];
  private readonly waiting: { resolve(answer: unknown): void; reject(error: Error): void }[] = [];
  private failure: Error | undefined;

  private constructor() {
    this.worker.on("message", (reply: LogReply) => this.onReply(reply));
    this.worker.on("error", (error) => this.fail(error));
  }

  /** Creates the log if need be, and locks the directory: a second process gets Conflict. */
  static async open(dataDirectory: string): Promise<LogStore> {
    try {
      mkdirSync(dataDirectory, { recursive: true, mode: 0o700 });
    } catch (error) {
      const message = `cannot use ${dataDirectory} for data (${messageOf(error)}); name a directory that can be written`;
      throw new TallystickError("InvalidArgument", message);
    }
    const store = new LogStore();
    const { nodeId, replicas } = await store.ask({ kind: "open", path: join(dataDirectory, LOG_FILE) });
    store.nodeId = nodeId;
    store.groups = new Set(replicas.keys());
    store.descriptions = new Map([...replicas].map(([group, replica]) => [group, describe(replica)]));
    return store;
  }

  stored(): GroupId[] {
    return [...this.groups];
  }

  /** A replica as it was when the log was opened, or as `forceSoleVoter` left it. */
  describe(group: GroupId): LogDescription {
    const description = this.descriptions.get(group);
    if (!description) throw new TallystickError("NotFound", `this data directory holds no replica of group ${group}`);
    return description;
  }

  /** For a group that has lost its quorum for good, while it is not running. Whatever this log lacks is lost. */
  async forceSoleVoter(group: GroupId): Promise<void> {
    this.describe(group);
    const replica = await this.load(group);
    await this.write(group, soleVoterWrite(replica, this.nodeId, replica.state.term + RECOVERY_TERM_GAP));
    this.descriptions.set(group, describe(await this.load(group)));
  }

  load(group: GroupId): Promise<StoredReplica> {
    return this.ask({ kind: "load", group });
  }

  /** Resolves once the write is on the disk. */
  write(group: GroupId, write: LogWrite): Promise<void> {
    this.groups.add(group);
    return this.ask({ kind: "write", group, write: { ...write, entries: this.pack(write.entries) } });
  }

  read(group: GroupId, range: { fromIndex: number; toIndex: number; maxBytes: number }): Promise<Entry[]> {
    return this.ask({ kind: "read", group, ...range });
  }

  destroy(group: GroupId): Promise<void> {
    this.groups.delete(group);
    return this.ask({ kind: "destroy", group });
  }

  async close(): Promise<void> {
    if (!this.failure) {
      const closed = this.ask({ kind: "close" });
      this.failure = new TallystickError("Unavailable", "the Raft log is closed");
      await closed;
    }
    await this.exited;
  }

  /** Copies the data into one buffer to hand over. Posting a view would copy all of the buffer behind it. */
  private pack(entries: Entry[]): Entry[] {
    const length = entries.reduce((sum, { data }) => sum + data.length, 0);
    const packed = new Uint8Array(length);
    this.transfers.push(packed.buffer);
    this.counters.logBytes += length;
    let offset = 0;
    return entries.map((entry) => {
      packed.set(entry.data, offset);
      offset += entry.data.length;
      return { ...entry, data: packed.subarray(offset - entry.data.length, offset) };
    });
  }

  private ask<Request extends LogRequest>(request: Request): Promise<LogAnswers[Request["kind"]]> {
    if (this.failure) return Promise.reject(this.failure);
    if (this.unsent.push(request) === 1) {
      queueMicrotask(() => this.worker.postMessage(this.unsent.splice(0), this.transfers.splice(0)));
    }
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  private onReply(reply: LogReply): void {
    if ("failure" in reply) {
      this.fail(new TallystickError(reply.failure.kind, reply.failure.message));
      return;
    }
    if (reply.syncMs !== undefined) {
      this.counters.logSyncs++;
      this.counters.logSyncSeconds += reply.syncMs / 1000;
    }
    for (const answer of reply.answers) this.waiting.shift()?.resolve(answer);
  }

  private fail(error: Error): void {
    this.failure = error;
    for (const { reject } of this.waiting.splice(0)) reject(error);
  }
}

function describe({ state, lastIndex, membershipChanges }: StoredReplica): LogDescription {
  return { lastIndex, commitIndex: state.commitIndex, ...(membershipChanges.at(-1) ?? state.base).membership };
}

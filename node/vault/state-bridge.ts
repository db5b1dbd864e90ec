import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";
import { CallTable } from "../../core/call-table.js";
import { TallystickError } from "../../core/errors.js";
import type { IncomingCall } from "../api/call.js";
import {
  type FromWorker,
  type Notice,
  packBytes,
  type ReadDelay,
  type ReadRun,
  type ToWorker,
  toError,
} from "./state/messages.js";
import type { OpenedState, ShardState } from "./state/shard-state.js";

/** Applying and proving make much short-lived garbage, which a larger young generation collects more cheaply. */
const YOUNG_GENERATION_MB = 48;

type Operations = Omit<ShardState, "store" | "describe"> & { open(path: string, cacheBytes: number): OpenedState };

/** One shard's state as the main thread reaches it. */
export interface RemoteState {
  /** Operations run in the order of their calls. */
  run<Name extends keyof Operations>(
    name: Name,
    ...parameters: Parameters<Operations[Name]>
  ): Promise<Awaited<ReturnType<Operations[Name]>>>;
  /** Reads travel together, once for each turn of the event loop. */
  read(vaultId: string, actor: string, call: IncomingCall, resumeId: number): Promise<Uint8Array | ReadDelay>;
}

interface Pending {
  resolve(value: never): void;
  reject(error: Error): void;
}

/** The main thread's end of one state worker. */
export class StateBridge {
  readonly #worker: Worker;
  readonly #pending = new CallTable<number, Pending>();
  readonly #listeners = new Map<string, (notice: Notice) => void>();
  #nextId = 1;
  #runs: ReadRun[] = [];
  #requests: Uint8Array[] = [];
  #stopped: TallystickError | undefined;

  constructor(keysDirectory: string, onFatal: (error: Error) => void) {
    this.#worker = new Worker(createRequire(import.meta.url).resolve("#state-worker"), {
      workerData: { keysDirectory },
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    });
    this.#worker.on("message", (message: FromWorker) => this.#receive(message));
    this.#worker.on("error", (cause: NodeJS.ErrnoException) => {
      const error = new TallystickError("Unavailable", `A state worker crashed (${cause.code ?? cause.name}).`, {
        cause,
      });
      this.#stop(error);
      onFatal(error);
    });
  }

  get shardCount(): number {
    return this.#listeners.size;
  }

  connect(shard: string, onNotice: (notice: Notice) => void): RemoteState {
    this.#listeners.set(shard, onNotice);
    return {
      run: (name, ...parameters) =>
        this.#expect((id) =>
          this.#worker.postMessage({ kind: "operation", id, shard, name, parameters } satisfies ToWorker),
        ),
      read: (vaultId, actor, call, resumeId) =>
        this.#expect((id) => {
          if (this.#requests.length === 0) setImmediate(() => this.#sendReads());
          this.#runFor(shard, vaultId, actor, call).fields.push(id, call.deadlineMs, resumeId, call.request.length);
          this.#requests.push(call.request);
        }),
    };
  }

  disconnect(shard: string): void {
    this.#listeners.delete(shard);
  }

  async close(): Promise<void> {
    this.#stop(new TallystickError("Unavailable", "The node is stopping."));
    await this.#worker.terminate();
  }

  #expect<Value>(send: (id: number) => void): Promise<Value> {
    return new Promise((resolve, reject) => {
      if (this.#stopped !== undefined) throw this.#stopped;
      const id = this.#nextId++;
      send(id);
      this.#pending.set(id, { resolve, reject });
    });
  }

  #runFor(shard: string, vaultId: string, actor: string, { method, session, header }: IncomingCall): ReadRun {
    const { requestId, atLeastHeight, maxStalenessMs } = header;
    const last = this.#runs.at(-1);
    const sameCaller = last?.session === session && last.actor === actor && last.requestId === requestId;
    const sameTarget = sameCaller && last.shard === shard && last.vaultId === vaultId && last.method === method;
    if (sameTarget && last.atLeastHeight === atLeastHeight && last.maxStalenessMs === maxStalenessMs) return last;
    const run = { shard, vaultId, method, actor, session, requestId, atLeastHeight, maxStalenessMs, fields: [] };
    this.#runs.push(run);
    return run;
  }

  #sendReads(): void {
    const bytes = packBytes(this.#requests);
    this.#worker.postMessage({ kind: "reads", runs: this.#runs, bytes } satisfies ToWorker, [bytes.buffer]);
    this.#runs = [];
    this.#requests = [];
  }

  #receive(message: FromWorker): void {
    switch (message.kind) {
      case "answers":
        this.#receiveAnswers(message);
        break;
      case "done":
        this.#pending.take(message.id)?.resolve(message.value as never);
        break;
      case "failed":
        this.#pending.take(message.id)?.reject(toError(message.failure));
        break;
      case "notice":
        this.#listeners.get(message.shard)?.(message.notice);
        break;
    }
  }

  #receiveAnswers({ fields, bytes, others }: Extract<FromWorker, { kind: "answers" }>): void {
    let offset = 0;
    for (let index = 0; index < fields.length; index += 2) {
      const end = offset + (fields[index + 1] as number);
      this.#pending.take(fields[index] as number)?.resolve(bytes.subarray(offset, end) as never);
      offset = end;
    }
    for (const [id, other] of others) {
      if ("failure" in other) this.#pending.take(id)?.reject(toError(other.failure));
      else this.#pending.take(id)?.resolve(other as never);
    }
  }

  #stop(error: TallystickError): void {
    this.#stopped ??= error;
    for (const pending of this.#pending.takeAll()) pending.reject(error);
  }
}

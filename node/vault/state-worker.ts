// The entry point of a thread that owns the files of some shards.
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { TallystickError } from "../../core/errors.js";
import { describeFault } from "../fault-trace.js";
import { Keyring } from "../storage/keyring.js";
import {
  type FromWorker,
  type Notice,
  READ_FIELD_COUNT,
  type ReadRun,
  type ToWorker,
  toFailure,
} from "./state/messages.js";
import { ReadScheduler } from "./state/read-scheduler.js";
import { ShardState } from "./state/shard-state.js";

type Operation = Extract<ToWorker, { kind: "operation" }>;

const port = parentPort as MessagePort;
const { keysDirectory } = workerData as { keysDirectory: string };
const shards = new Map<string, ShardState>();
const scheduler = new ReadScheduler((answers, transfer) => port.postMessage(answers, [transfer]));

function send(message: FromWorker): void {
  port.postMessage(message);
}

function closedShard(): TallystickError {
  return new TallystickError("Unavailable", "This node no longer holds the shard.");
}

function perform({ shard, name, parameters }: Operation): unknown {
  if (name === "open") {
    const [path, cacheBytes] = parameters as [string, number];
    const notify = (notice: Notice) => send({ kind: "notice", shard, notice });
    const state = new ShardState({ path, cacheBytes, keyring: new Keyring(keysDirectory), notify });
    shards.set(shard, state);
    return state.describe();
  }
  const state = shards.get(shard);
  if (state === undefined) throw closedShard();
  if (name === "close") shards.delete(shard);
  return Reflect.apply(Reflect.get(state, name), state, parameters);
}

/** An operation that does not wait is answered before anything else runs, so reports arrive in the order of events. */
function operate(operation: Operation): void {
  const { id, shard } = operation;
  const succeed = (value: unknown) => send({ kind: "done", id, value });
  const fail = (error: unknown) => {
    if (error instanceof TallystickError) return send({ kind: "failed", id, failure: toFailure(error) });
    send({ kind: "notice", shard, notice: { kind: "fault", trace: describeFault(error) } });
    send({ kind: "failed", id, failure: { kind: "Internal", message: "The state worker met a fault. See the log." } });
  };
  try {
    const value = scheduler.share(() => perform(operation));
    if (value instanceof Promise) value.then(succeed, fail);
    else succeed(value);
  } catch (error) {
    fail(error);
  }
}

function enqueueReads(runs: readonly ReadRun[], bytes: Uint8Array): void {
  let offset = 0;
  for (const { shard, vaultId, method, actor, session, requestId, atLeastHeight, maxStalenessMs, fields } of runs) {
    const store = shards.get(shard)?.store;
    const organization = store?.catalog.vault(vaultId)?.organization ?? "";
    const header = { organization, vault: vaultId, requestId, atLeastHeight, maxStalenessMs };
    for (let start = 0; start < fields.length; start += READ_FIELD_COUNT) {
      const id = fields[start] as number;
      const deadlineMs = fields[start + 1] as number;
      const resumeId = fields[start + 2] as number;
      const request = bytes.subarray(offset, offset + (fields[start + 3] as number));
      offset += request.length;
      if (store === undefined) {
        send({ kind: "failed", id, failure: toFailure(closedShard()) });
        continue;
      }
      const read = { id, store, vaultId, method, header, request, actor, session, deadlineMs, slices: undefined };
      scheduler.add(read, resumeId);
    }
  }
}

port.on("message", (message: ToWorker) => {
  if (message.kind === "reads") enqueueReads(message.runs, message.bytes);
  else operate(message);
});

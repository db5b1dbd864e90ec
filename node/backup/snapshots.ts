import { TallystickError } from "../../core/errors.js";
import type { GroupId, StateMachine } from "../cluster/group.js";
import { patientBarrier } from "../directory/barrier.js";
import type { Parts } from "../directory/parts.js";

const METHOD = "backup.snapshot";

export type Snapshot = Awaited<ReturnType<StateMachine["snapshot"]>>;

/** Lets the node that writes a region's part read a shard of which it has no sound replica. */
export function serveSnapshots(parts: Parts): void {
  parts.peers.handleStream(METHOD, async function* (from, request) {
    if (from.region !== parts.region) throw new TallystickError("Forbidden", "A shard never leaves its region.");
    const snapshot = await pinHere(parts, Buffer.from(request).toString());
    try {
      yield Buffer.from(String(snapshot.index));
      yield* snapshot.chunks;
    } finally {
      await snapshot.release();
    }
  });
}

/** A snapshot that holds every write acknowledged before the call, from this node or another of the region. */
export async function pinShard(parts: Parts, id: GroupId): Promise<Snapshot> {
  const sources = parts.replicasOf(id).map(({ node }) => node);
  if (parts.replicas.get(id) !== undefined) sources.unshift(parts.nodeId);
  const failures: unknown[] = [];
  for (const node of sources) {
    try {
      return await (node === parts.nodeId ? pinHere(parts, id) : pinThere(parts, id, node));
    } catch (error) {
      failures.push(error);
    }
  }
  const reason = failures.find((failure) => failure instanceof TallystickError)?.message ?? "It has no leader.";
  throw new TallystickError("Unavailable", `No node can give a snapshot of ${id}. ${reason}`);
}

async function pinHere({ replicas, host }: Parts, id: GroupId): Promise<Snapshot> {
  const [shard, group] = [replicas.get(id), host.get(id)];
  if (shard === undefined || group === undefined) throw new TallystickError("Unavailable", "The replica has moved.");
  await patientBarrier(group);
  const snapshot = await shard.snapshot();
  if (shard.stats().quarantinedVaults === 0) return snapshot;
  await snapshot.release();
  throw new TallystickError("Unavailable", "A vault of it is quarantined.");
}

async function pinThere({ peers, region }: Parts, id: GroupId, node: string): Promise<Snapshot> {
  const stream = peers.stream({ node, region }, METHOD, Buffer.from(id))[Symbol.asyncIterator]();
  const first = await stream.next();
  if (first.done) throw new TallystickError("Unavailable", "Its node sent nothing.");
  return {
    index: Number(Buffer.from(first.value).toString()),
    chunks: { [Symbol.asyncIterator]: () => stream },
    release: async () => void (await stream.return?.()),
  };
}

import { RaftMessage, RaftSnapshotHeader } from "../../proto/generated/tallystick/v1/peer.js";
import type { Message, SnapshotHeader } from "../raft/messages.js";
import type { GroupId } from "./group.js";

export const RAFT_NOTICE = "raft";
export const SNAPSHOT_STREAM = "raft-snapshot";

const KINDS = [
  "append",
  "appendResponse",
  "heartbeat",
  "heartbeatResponse",
  "commit",
  "readRequest",
  "readResponse",
  "voteRequest",
  "voteResponse",
  "timeoutNow",
] as const satisfies Message["kind"][];

/** Each kind of message travels in the field of its name, and the compiler checks that the two agree. */
type Bodies = { [Kind in Message["kind"]]?: Omit<Extract<Message, { kind: Kind }>, "kind"> | undefined };

export function encodeMessage(group: GroupId, message: Message): Uint8Array {
  return RaftMessage.encode({ group, [message.kind]: message } as unknown as RaftMessage).finish();
}

/** Undefined for a kind that only a later release knows. */
export function decodeMessage(bytes: Uint8Array): { group: GroupId; message: Message } | undefined {
  const decoded: Bodies & { group: GroupId } = RaftMessage.decode(bytes);
  const kind = KINDS.find((candidate) => decoded[candidate]);
  if (!kind) return undefined;
  // A view would keep its whole frame alive in the log's cache, and be copied with it to a worker.
  for (const entry of decoded.append?.entries ?? []) entry.data = new Uint8Array(entry.data);
  return { group: decoded.group, message: Object.assign(decoded[kind] ?? {}, { kind }) as Message };
}

export function encodeSnapshotHeader({ base, timeMs, senderTerm }: SnapshotHeader): Uint8Array {
  return RaftSnapshotHeader.encode({ ...base, timeMs, senderTerm }).finish();
}

export function decodeSnapshotHeader(bytes: Uint8Array): SnapshotHeader {
  const { index, term, membership, timeMs, senderTerm } = RaftSnapshotHeader.decode(bytes);
  if (!membership) throw new Error("a snapshot names no members");
  return { base: { index, term, membership }, timeMs, senderTerm };
}

import type { ErrorKind } from "../../core/errors.js";
import type { GroupId, NodeId } from "../cluster/group.js";
import type { Entry, LogWrite, StoredReplica } from "../raft/stored.js";

/** What the main thread asks of the log worker, which answers in order. */
export type LogRequest =
  | { kind: "open"; path: string }
  | { kind: "load"; group: GroupId }
  | { kind: "write"; group: GroupId; write: LogWrite }
  | { kind: "read"; group: GroupId; fromIndex: number; toIndex: number; maxBytes: number }
  | { kind: "destroy"; group: GroupId }
  | { kind: "close" };

export interface LogAnswers {
  open: { nodeId: NodeId; replicas: Map<GroupId, StoredReplica> };
  load: StoredReplica;
  write: undefined;
  read: Entry[];
  destroy: undefined;
  close: undefined;
}

export type LogReply =
  | { answers: LogAnswers[keyof LogAnswers][]; syncMs: number | undefined }
  | { failure: { kind: ErrorKind; message: string } };

import { dirname } from "node:path";
import { type MessagePort, parentPort, receiveMessageOnPort } from "node:worker_threads";
import { type ErrorKind, messageOf, TallystickError } from "../../core/errors.js";
import { LogDatabase } from "./log-database.js";
import type { LogAnswers, LogReply, LogRequest } from "./log-requests.js";

const port = parentPort as MessagePort;
let database: LogDatabase;
let path = "";

function answer(request: LogRequest): LogAnswers[keyof LogAnswers] {
  switch (request.kind) {
    case "open":
      path = request.path;
      database = new LogDatabase(path);
      return { nodeId: database.nodeId, replicas: new Map(database.groups().map((id) => [id, database.load(id)])) };
    case "load":
      return database.load(request.group);
    case "read":
      return database.read(request.group, request);
    case "write":
      database.write(request.group, request.write);
      return undefined;
    case "destroy":
      database.destroy(request.group);
      return undefined;
    case "close":
      return undefined;
  }
}

function answerAll(requests: LogRequest[]): LogReply {
  if (!requests.some(({ kind }) => kind === "write" || kind === "destroy")) {
    return { answers: requests.map(answer), syncMs: undefined };
  }
  const startMs = performance.now();
  let answers: LogAnswers[keyof LogAnswers][] = [];
  database.commit(() => {
    answers = requests.map(answer);
  });
  return { answers, syncMs: performance.now() - startMs };
}

function explain(error: unknown): { kind: ErrorKind; message: string } {
  if (error instanceof TallystickError) return { kind: error.kind, message: error.message };
  const code = String((error as { code?: unknown }).code);
  if (code.startsWith("SQLITE_BUSY")) {
    const message = `the data directory ${dirname(path)} is in use by another process; stop it, or choose another --data`;
    return { kind: "Conflict", message };
  }
  let remedy = "check the disk, its free space and the file's permissions, then start the node again";
  if (code === "SQLITE_FULL") remedy = "free some space, then start the node again";
  if (code === "SQLITE_NOTADB" || code.startsWith("SQLITE_CORRUPT")) {
    remedy = "the file is damaged: replace this node by one with an empty data directory, or restore a backup";
  }
  return { kind: "Internal", message: `the Raft log ${path} failed (${messageOf(error)}); ${remedy}` };
}

port.on("message", (requests: LogRequest[]) => {
  // Whatever arrived during the last fsync, from any group, shares the next one.
  for (let more = receiveMessageOnPort(port); more; more = receiveMessageOnPort(port)) requests.push(...more.message);
  try {
    const reply = answerAll(requests);
    const closing = requests.at(-1)?.kind === "close";
    if (closing) database.close();
    port.postMessage(reply);
    if (closing) port.close();
  } catch (error) {
    // Never tried again: after a failed fsync the kernel may have dropped the pages, and would report success.
    port.postMessage({ failure: explain(error) } satisfies LogReply);
    port.close();
  }
});

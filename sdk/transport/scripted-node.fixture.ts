import { createServer } from "node:net";
import { Server, ServerCredentials, type ServerDuplexStream } from "@grpc/grpc-js";
import { TallystickError } from "../../core/errors.js";
import { LocateResponse } from "../../proto/generated/tallystick/v1/cluster.js";
import { AnyRequest, Failure } from "../../proto/generated/tallystick/v1/common.js";
import { type Call, CallBatch, Reply, ReplyBatch } from "../../proto/generated/tallystick/v1/session.js";
import {
  CheckBatchRequest,
  CheckBatchResponse,
  CheckResponse,
  Decision,
  WriteResponse,
} from "../../proto/generated/tallystick/v1/vault.js";
import { freeAddress } from "../../test-e2e/support/ports.js";
import { Client } from "../client.js";
import type { ClientOptions } from "../options.js";

export interface SeenCall extends Call {
  requestId: string;
  /** As a node would log it. */
  loggedAs: string;
  atMs: number;
  /** Tells the streams of one node apart. */
  session: number;
}

/** Undefined gives no answer at all. */
export type Answer = Partial<Omit<Reply, "id">> | undefined;
export type Script = (call: SeenCall) => Answer | Promise<Answer>;

export function failure(kind: string, details: Partial<Failure> = {}): Answer {
  return { failure: Failure.fromPartial({ kind, message: `scripted ${kind}`, ...details }) };
}

/** Answers checks one way, and acknowledges writes. */
export function answering(allowed: boolean, height = 1): (call: Call) => Answer {
  const decision = allowed ? Decision.DECISION_ALLOWED : Decision.DECISION_DENIED;
  return ({ method, request }) => {
    if (method === "Check")
      return { response: CheckResponse.encode(CheckResponse.fromPartial({ decision, height })).finish() };
    if (method !== "CheckBatch") return { response: WriteResponse.encode({ height, versions: [] }).finish() };
    const decisions = CheckBatchRequest.decode(request).questions.map(() => decision);
    return { response: CheckBatchResponse.encode(CheckBatchResponse.fromPartial({ decisions, height })).finish() };
  };
}

/** A real gRPC server on loopback whose answers a test writes. */
class ScriptedNode {
  address = "";
  script: Script = answering(true);
  location: Partial<LocateResponse> | Script = { region: "here", local: true };
  /** Reads everything and answers nothing, as a stopped process seems to. */
  paused = false;
  /** Everything but Ping and Locate. */
  readonly calls: SeenCall[] = [];
  readonly locates: SeenCall[] = [];
  readonly batchSizes: number[] = [];
  readonly authorizations: unknown[] = [];
  #server: Server | undefined;

  async start(given?: string, credentials = ServerCredentials.createInsecure()): Promise<this> {
    const address = given ?? (this.address || (await freeAddress()));
    const server = new Server({ "grpc.max_receive_message_length": -1 });
    server.register(
      "/tallystick.v1.SessionService/Open",
      (stream: ServerDuplexStream<CallBatch, ReplyBatch>) => this.#serve(stream),
      (batch: ReplyBatch) => Buffer.from(ReplyBatch.encode(batch).finish()),
      (bytes: Buffer) => CallBatch.decode(bytes),
      "bidi",
    );
    await new Promise<number>((resolve, reject) =>
      server.bindAsync(address, credentials, (error, bound) => (error ? reject(error) : resolve(bound))),
    );
    this.#server = server;
    this.address = address;
    return this;
  }

  stop(): void {
    this.#server?.forceShutdown();
  }

  #serve(stream: ServerDuplexStream<CallBatch, ReplyBatch>): void {
    const session = this.authorizations.push(stream.metadata.get("authorization")[0]);
    const [name] = stream.metadata.get("tallystick-session");
    stream.on("error", () => {});
    stream.on("data", ({ calls }: CallBatch) => {
      this.batchSizes.push(calls.length);
      for (const call of calls) {
        const requestId = AnyRequest.decode(call.request).header?.requestId ?? "";
        const seen = {
          ...call,
          requestId,
          loggedAs: requestId || `${name}-${call.id}`,
          atMs: performance.now(),
          session,
        };
        void this.#answer(seen).then((answer) => {
          if (answer && !this.paused) stream.write({ replies: [Reply.fromPartial({ ...answer, id: call.id })] });
        });
      }
    });
  }

  async #answer(call: SeenCall): Promise<Answer> {
    if (call.method === "Ping") return {};
    if (call.method === "Locate") {
      this.locates.push(call);
      if (typeof this.location === "function") return this.location(call);
      return { response: LocateResponse.encode(LocateResponse.fromPartial(this.location)).finish() };
    }
    this.calls.push(call);
    try {
      return await this.script(call);
    } catch (error) {
      if (!(error instanceof TallystickError)) throw error;
      return failure(error.kind, { message: error.message });
    }
  }
}

/** Starts nodes and clients for a test, and ends them all in `close`. */
export class Stage {
  #endings: (() => unknown)[] = [];

  async node(address?: string, credentials?: ServerCredentials): Promise<ScriptedNode> {
    const node = await new ScriptedNode().start(address, credentials);
    this.#endings.push(() => node.stop());
    return node;
  }

  /** A loopback port that accepts each connection and then says nothing, or with `hangUp`, closes it. */
  async mute(hangUp = false): Promise<{ address: string; connections: number }> {
    const port = { address: "", connections: 0 };
    const server = createServer((socket) => {
      port.connections++;
      socket.on("error", () => {});
      if (hangUp) socket.destroy();
      else this.#endings.push(() => socket.destroy());
    });
    await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
    port.address = `127.0.0.1:${(server.address() as { port: number }).port}`;
    this.#endings.push(() => server.close());
    return port;
  }

  /** Deadlines are long unless a test says otherwise, so that a busy machine does not end a call. */
  async connect(nodes: readonly { address: string }[], options: Partial<ClientOptions> = {}) {
    const client = await Client.connect({ hosts: nodes.map((node) => node.address), timeoutMs: 60_000, ...options });
    this.#endings.push(() => client.close());
    return { client, vault: client.organization("acme").vault("main") };
  }

  async close(): Promise<void> {
    for (const end of this.#endings.splice(0).reverse()) await end();
  }
}

export const QUESTION = ["user:alice", "view", "document:readme"] as const;
export const GRANT = { resource: "document:readme", relation: "viewer", subject: "user:alice" };
/** A scripted node has no proofs to give. */
export const UNVERIFIED = { verify: false } as const;

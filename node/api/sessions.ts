import { randomBytes } from "node:crypto";
import { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import { type ServerDuplexStream, status } from "@grpc/grpc-js";
import { TallystickError } from "../../core/errors.js";
import { Call, type Reply, ReplyBatch } from "../../proto/generated/tallystick/v1/session.js";
import { bearerToken, type ClientCall, deadlineAfter } from "./client-call.js";
import { limitFields } from "./field-limit.js";
import type { Gateway } from "./gateway.js";
import { Intake } from "./intake.js";
import { identityOfCaller } from "./transport-security.js";

const MAX_CALLS_IN_BATCH = 65_536;
/** A call takes ten tags, lengths and values. The rest is room for fields of later releases. */
const MAX_NUMBERS_IN_BATCH = 16 * MAX_CALLS_IN_BATCH;
const MAX_OPEN_CALLS = 16_384;
const MAX_OPEN_BYTES = 64 * 1024 * 1024;
const MAX_UNREAD_BYTES = 128 * 1024 * 1024;
const MAX_UNAUTHORIZED_CALLS = 1000;
const REPLY_BATCH_BYTES = 1024 * 1024;
const BUSY_RETRY_MS = 50;
const CALL_TAG = 10;
const NOTHING = new Uint8Array(0);

type Stream = ServerDuplexStream<Uint8Array, Uint8Array>;

/** The open streams of SessionService. */
export class Sessions {
  readonly #gateway: Gateway;
  readonly #onClose: (session: number) => void;
  readonly #open = new Set<Session>();
  readonly #intake = new Intake();
  #lastNumber = 0;

  constructor(gateway: Gateway, onClose: (session: number) => void) {
    this.#gateway = gateway;
    this.#onClose = onClose;
  }

  accept(stream: Stream): void {
    this.#lastNumber += 1;
    const number = this.#lastNumber;
    const session = new Session(stream, number, this.#gateway, this.#intake, () => {
      this.#open.delete(session);
      this.#onClose(number);
    });
    this.#open.add(session);
  }

  close(): void {
    for (const session of this.#open) session.end();
  }
}

class Session {
  readonly #stream: Stream;
  readonly #number: number;
  readonly #gateway: Gateway;
  readonly #intake: Intake;
  readonly #name: string;
  readonly #token: string | undefined;
  readonly #adminCertificate: boolean;
  /** Reused, since growing its buffer is most of the cost of encoding. */
  #writer = new BinaryWriter();
  #onIdleAfterEnd: (() => void) | undefined;
  #replies: Reply[] = [];
  #replyBytes = 0;
  #openCalls = 0;
  #openBytes = 0;
  #unreadBytes = 0;
  #unauthorizedCalls = 0;
  /** Whether a batch still has calls to start. The stream is paused meanwhile. */
  #starting = false;
  #receiving = true;
  #ended = false;

  constructor(stream: Stream, number: number, gateway: Gateway, intake: Intake, onClose: () => void) {
    this.#stream = stream;
    this.#number = number;
    this.#gateway = gateway;
    this.#intake = intake;
    this.#onIdleAfterEnd = onClose;
    const [name] = stream.metadata.get("tallystick-session");
    this.#name = typeof name === "string" && /^[\w-]{1,64}$/.test(name) ? name : randomBytes(8).toString("hex");
    this.#token = bearerToken(stream.metadata.get("authorization")[0]);
    this.#adminCertificate = identityOfCaller(stream)?.kind === "admin";
    stream.on("data", (batch: Uint8Array) => this.#receive(batch));
    stream.on("drain", () => this.#resume());
    stream.on("end", () => {
      this.#receiving = false;
      this.#settle();
    });
    for (const event of ["cancelled", "error", "close"]) {
      stream.on(event, () => {
        this.#ended = true;
        this.#settle();
      });
    }
  }

  end(): void {
    this.#flush();
    if (!this.#ended) this.#stream.end();
    this.#ended = true;
  }

  #receive(batch: Uint8Array): void {
    // Slices of a plain array are much cheaper to make than those of a Buffer.
    const calls = callsOf(new Uint8Array(batch.buffer, batch.byteOffset, batch.length));
    const nowMs = Date.now();
    this.#starting = true;
    this.#intake.add(() => {
      if (!this.#ended && this.#startNext(calls, nowMs)) return true;
      this.#starting = false;
      this.#resume();
      this.#settle();
      return false;
    });
    if (this.#starting) this.#stream.pause();
  }

  /** Tells whether there was one. */
  #startNext(calls: Iterator<Call, undefined>, nowMs: number): boolean {
    let call: Call | undefined;
    try {
      call = calls.next().value;
    } catch {
      this.#abort(status.INVALID_ARGUMENT, `A batch must be a CallBatch of at most ${MAX_CALLS_IN_BATCH} calls.`);
    }
    if (call === undefined) return false;
    if (call.method === "Ping") this.#reply({ id: call.id, response: NOTHING, failure: undefined, leader: "" });
    else this.#start(call, nowMs);
    return true;
  }

  #resume(): void {
    if (!this.#starting && !this.#stream.writableNeedDrain) this.#stream.resume();
  }

  #abort(code: status, details: string): void {
    this.#stream.emit("error", { code, details });
  }

  #start({ id, method, request, timeoutMs }: Call, nowMs: number): void {
    const call: ClientCall = {
      method,
      request,
      token: this.#token,
      adminCertificate: this.#adminCertificate,
      session: this.#number,
      deadlineMs: deadlineAfter(timeoutMs, nowMs),
      requestId: `${this.#name}-${id}`,
      answeredBy: undefined,
    };
    if (this.#openCalls >= MAX_OPEN_CALLS || this.#openBytes >= MAX_OPEN_BYTES) {
      const message = "Too many calls are under way on this connection. Wait for some to finish.";
      const error = new TallystickError("RateLimited", message, { retryAfterMs: BUSY_RETRY_MS });
      this.#reply({ id, response: NOTHING, failure: this.#gateway.refuse(call, error), leader: "" });
      return;
    }
    const bytes = request.length;
    this.#openCalls += 1;
    this.#openBytes += bytes;
    void this.#gateway.call(call).then(({ response = NOTHING, failure }) => {
      this.#openCalls -= 1;
      this.#openBytes -= bytes;
      this.#reply({ id, response, failure, leader: call.answeredBy ?? "" });
      this.#settle();
    });
  }

  #reply(reply: Reply): void {
    // A tick queued from a promise runs after all promises that are ready, so one write carries them all.
    if (this.#replies.push(reply) === 1) process.nextTick(() => this.#flush());
    this.#replyBytes += reply.response.length;
    if (this.#replyBytes >= REPLY_BATCH_BYTES) this.#flush();
    // Refusals are far longer than the calls that ask for them, and a session's token never changes.
    if (reply.failure?.kind === "Unauthorized" && ++this.#unauthorizedCalls === MAX_UNAUTHORIZED_CALLS) {
      this.#flush();
      this.#abort(status.UNAUTHENTICATED, reply.failure.message);
    }
  }

  #flush(): void {
    const [replies, bytes] = [this.#replies, this.#replyBytes];
    this.#replies = [];
    this.#replyBytes = 0;
    if (replies.length === 0 || this.#ended) return;
    // Short calls can have long replies, so it is not enough to stop reading.
    if (this.#unreadBytes > MAX_UNREAD_BYTES) {
      this.#abort(status.RESOURCE_EXHAUSTED, "Too many replies are unread. Ask for less at once.");
      return;
    }
    this.#unreadBytes += bytes;
    const hasRoom = this.#stream.write(ReplyBatch.encode({ replies }, this.#writer).finish(), () => {
      this.#unreadBytes -= bytes;
    });
    // A client that does not read its replies is not read from.
    if (!hasRoom) this.#stream.pause();
    if (bytes >= REPLY_BATCH_BYTES) this.#writer = new BinaryWriter();
  }

  /** Shards are told of the end only after the last call, which could otherwise leave state behind. */
  #settle(): void {
    if (this.#openCalls > 0 || ((this.#receiving || this.#starting) && !this.#ended)) return;
    this.end();
    this.#onIdleAfterEnd?.();
    this.#onIdleAfterEnd = undefined;
  }
}

/** One at a time, since a small message can hold millions of empty calls. Its framing is checked before the first. */
function* callsOf(batch: Uint8Array): Generator<Call, undefined> {
  const framing = limitFields(new BinaryReader(batch), 2 * MAX_CALLS_IN_BATCH);
  while (framing.pos < framing.len) framing.skip(framing.uint32() & 7);
  const reader = limitFields(new BinaryReader(batch), MAX_NUMBERS_IN_BATCH);
  while (reader.pos < reader.len) {
    const tag = reader.uint32();
    if (tag === CALL_TAG) yield Call.decode(reader, reader.uint32());
    else reader.skip(tag & 7);
  }
}

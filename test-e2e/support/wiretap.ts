import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

const PREFACE_BYTES = 24;
const FRAME_HEAD_BYTES = 9;
const DATA_FRAME = 0;
const MESSAGE_HEAD_BYTES = 5;

/** A relay on loopback in front of a node, which keeps all that passes through it. */
export class Wiretap {
  /** For each connection: what the caller sent, and what it got. */
  readonly #connections: { sent: Buffer[]; received: Buffer[] }[] = [];
  readonly #sockets = new Set<Socket>();
  readonly #server = createServer({ noDelay: true }, (caller) => this.#relay(caller));
  /** The node's own address. */
  target = "";

  async listen(): Promise<this> {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    return this;
  }

  get address(): string {
    return `127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  /**
   * Both directions of every connection, or of those whose caller greeted with one of these ids. It comes as it was sent,
   * and again without HTTP/2's framing, which may cut through whatever is looked for.
   */
  traffic(callers?: readonly string[]): Buffer {
    const pieces = this.#connections.flatMap((connection) => {
      const [sent, received] = [Buffer.concat(connection.sent), Buffer.concat(connection.received)];
      const requests = streamsOf(sent.subarray(PREFACE_BYTES));
      const isWanted = callers?.some((id) => firstMessageOf(requests[0]).includes(id)) ?? true;
      return isWanted ? [sent, received, ...requests, ...streamsOf(received)] : [];
    });
    return Buffer.concat(pieces);
  }

  close(): void {
    for (const socket of this.#sockets) socket.destroy();
    this.#server.close();
  }

  #relay(caller: Socket): void {
    const node = connect({ host: "127.0.0.1", port: Number(this.target.split(":")[1]), noDelay: true });
    const record = { sent: [] as Buffer[], received: [] as Buffer[] };
    this.#connections.push(record);
    const forward = (from: Socket, to: Socket, kept: Buffer[]) => {
      this.#sockets.add(from);
      from.on("data", (chunk) => kept.push(chunk)).pipe(to);
      from.on("error", () => {}).on("close", () => to.destroy());
    };
    forward(caller, node, record.sent);
    forward(node, caller, record.received);
  }
}

/** The data of each HTTP/2 stream, in one piece. */
function streamsOf(frames: Buffer): Buffer[] {
  const streams = new Map<number, Buffer[]>();
  for (let at = 0; at + FRAME_HEAD_BYTES <= frames.length; ) {
    const [length, type, id] = [frames.readUIntBE(at, 3), frames[at + 3], frames.readUInt32BE(at + 5)];
    at += FRAME_HEAD_BYTES;
    if (type === DATA_FRAME) {
      if (!streams.has(id)) streams.set(id, []);
      streams.get(id)?.push(frames.subarray(at, at + length));
    }
    at += length;
  }
  return [...streams.values()].map((payloads) => Buffer.concat(payloads));
}

/** A peer's is its greeting, which names no other node. Later ones may name any. */
function firstMessageOf(stream: Buffer = Buffer.alloc(0)): Buffer {
  if (stream.length < MESSAGE_HEAD_BYTES) return stream;
  return stream.subarray(0, MESSAGE_HEAD_BYTES + stream.readUInt32BE(1));
}

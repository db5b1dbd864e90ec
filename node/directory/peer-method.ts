import type { HandlerOptions, PeerIdentity, Peers, PeerTarget } from "../cluster/peers.js";

/** A call between nodes whose request and reply are JSON. Later releases may add fields, and must not change any. */
export class PeerMethod<Request, Reply> {
  readonly #name: string;
  /** So that a node can call itself as it calls any other. */
  readonly #served = new WeakMap<Peers, Handler<Request, Reply>>();

  constructor(name: string) {
    this.#name = name;
  }

  async call(peers: Peers, target: PeerTarget, request: Request, timeoutMs?: number): Promise<Reply> {
    const local = "node" in target && target.node === peers.self.node ? this.#served.get(peers) : undefined;
    if (local !== undefined) return local(request, peers.self);
    return decode(await peers.request(target, this.#name, encode(request), timeoutMs));
  }

  serve(peers: Peers, handler: Handler<Request, Reply>, options?: HandlerOptions): void {
    this.#served.set(peers, handler);
    peers.handle(this.#name, async (from, request) => encode(await handler(decode(request), from)), options);
  }
}

type Handler<Request, Reply> = (request: Request, from: PeerIdentity) => Reply | Promise<Reply>;

function encode(value: unknown): Uint8Array {
  return Buffer.from(JSON.stringify({ value }));
}

function decode<Value>(bytes: Uint8Array): Value {
  return JSON.parse(Buffer.from(bytes).toString()).value;
}

import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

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

  /** Both directions of every connection, or of those whose caller began by naming one of these ids as its own. */
  traffic(callers?: readonly string[]): Buffer {
    const isWanted = (sent: Buffer) => callers?.some((id) => sent.subarray(0, 1024).includes(id)) ?? true;
    return Buffer.concat(
      this.#connections.flatMap(({ sent, received }) => (isWanted(Buffer.concat(sent)) ? [...sent, ...received] : [])),
    );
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

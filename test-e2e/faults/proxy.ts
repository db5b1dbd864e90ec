import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

const OPENING_BYTES = 2048;

/** A TCP relay on loopback that can behave like a broken network. */
export class TcpProxy {
  /** How many it has accepted. */
  connections = 0;
  private readonly server = createServer({ noDelay: true }, (socket) => this.relay(socket));
  private readonly sockets = new Set<Socket>();
  private readonly cuts = new Set<string>();

  private constructor(private readonly targetPort: () => number) {}

  static async start(targetPort: () => number): Promise<TcpProxy> {
    const proxy = new TcpProxy(targetPort);
    await once(proxy.server.listen(0, "127.0.0.1"), "listening");
    return proxy;
  }

  get port(): number {
    return (this.server.address() as AddressInfo).port;
  }

  /**
   * Swallows, without closing them, the connections whose first bytes hold this text; by default, all. One that has
   * lost bytes stays dead even after `heal`, so its ends have to notice.
   */
  blackHole(opening = ""): void {
    this.cuts.add(opening);
  }

  heal(): void {
    this.cuts.clear();
  }

  reset(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  close(): void {
    this.reset();
    this.server.close();
  }

  private relay(caller: Socket): void {
    const target = connect({ host: "127.0.0.1", port: this.targetPort(), noDelay: true });
    this.connections++;
    let opening = "";
    let dead = false;
    caller.on("data", (chunk) => {
      if (opening.length < OPENING_BYTES) opening += chunk.toString("latin1", 0, OPENING_BYTES);
    });
    for (const [from, to] of [
      [caller, target],
      [target, caller],
    ] as const) {
      this.sockets.add(from);
      from.on("data", (chunk) => {
        dead ||= [...this.cuts].some((cut) => opening.includes(cut));
        if (!dead) to.write(chunk);
      });
      from.on("error", () => from.destroy());
      from.on("close", () => {
        this.sockets.delete(from);
        if (!dead) to.destroySoon();
      });
    }
  }
}

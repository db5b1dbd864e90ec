import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/** A TCP relay on loopback that can behave like a broken network. */
export class TcpProxy {
  private readonly server = createServer({ noDelay: true }, (socket) => this.relay(socket));
  private readonly sockets = new Set<Socket>();
  private dropping = false;

  private constructor(private readonly targetPort: () => number) {}

  static async start(targetPort: () => number): Promise<TcpProxy> {
    const proxy = new TcpProxy(targetPort);
    await once(proxy.server.listen(0, "127.0.0.1"), "listening");
    return proxy;
  }

  get port(): number {
    return (this.server.address() as AddressInfo).port;
  }

  /** Swallows everything without closing anything. A connection that was hit stays dead, even after `heal`. */
  blackHole(): void {
    this.dropping = true;
    for (const socket of this.sockets) socket.unpipe().resume();
  }

  heal(): void {
    this.dropping = false;
  }

  reset(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  close(): void {
    this.reset();
    this.server.close();
  }

  private relay(caller: Socket): void {
    this.track(caller);
    if (this.dropping) {
      caller.resume();
      return;
    }
    const target = connect({ host: "127.0.0.1", port: this.targetPort(), noDelay: true });
    this.track(target);
    caller.pipe(target).pipe(caller);
    target.on("error", () => caller.destroy());
    caller.on("close", () => target.destroy());
  }

  private track(socket: Socket): void {
    this.sockets.add(socket);
    socket.on("error", () => socket.destroy());
    socket.on("close", () => this.sockets.delete(socket));
  }
}

import type { Server, Socket } from "node:net";

export const CONNECTION_LIMITS = { all: 16_384, ofStrangers: 1024 };

interface Ends {
  localAddress?: string | undefined;
  remoteAddress?: string | undefined;
  remotePort?: number | undefined;
}

/**
 * Bounds the connections to one port. Until one has shown a credential it is a stranger's, and gives way to newer ones:
 * if it were the newer that were refused, anybody could lock out every client and peer by holding the places.
 */
export class Connections {
  /** Oldest first. */
  readonly #ofStrangers = new Map<string, Socket>();

  watch(server: Server): void {
    server.maxConnections = CONNECTION_LIMITS.all;
    server.on("connection", (socket) => this.#add(socket));
  }

  vouchFor(connection: Ends): void {
    if (this.#ofStrangers.size > 0) this.#ofStrangers.delete(keyOf(connection));
  }

  #add(socket: Socket): void {
    const key = keyOf(socket);
    this.#ofStrangers.set(key, socket);
    socket.on("close", () => {
      if (this.#ofStrangers.get(key) === socket) this.#ofStrangers.delete(key);
    });
    for (const [oldestKey, oldest] of this.#ofStrangers) {
      if (this.#ofStrangers.size <= CONNECTION_LIMITS.ofStrangers) break;
      this.#ofStrangers.delete(oldestKey);
      oldest.destroy();
    }
  }
}

/** One remote port can be connected to each of a host's addresses at once, and each of those must count. */
function keyOf({ localAddress, remoteAddress, remotePort }: Ends): string {
  return `${localAddress} ${remoteAddress} ${remotePort}`;
}

import { createServer, type Server } from "node:net";

/** Below the range that the kernel gives to outgoing connections and to servers that ask for any port. */
const FIRST_PORT = 13_000;
const END_PORT = 32_000;
const BLOCK_PORTS = 100;

let ports: AsyncGenerator<number, never> | undefined;

/** A loopback address that nothing else is given while this process lives, even when its node is down for a restart. */
export async function freeAddress(): Promise<string> {
  ports ??= ownPorts();
  return `127.0.0.1:${(await ports.next()).value}`;
}

/** A process owns a block of ports by listening on the first, which keeps tests that run side by side out of it. */
async function* ownPorts(): AsyncGenerator<number, never> {
  const blocks = (END_PORT - FIRST_PORT) / BLOCK_PORTS;
  for (let tried = 0; tried < blocks; tried++) {
    const first = FIRST_PORT + ((process.pid + tried) % blocks) * BLOCK_PORTS;
    const claim = await listenOn(first);
    if (claim === undefined) continue;
    claim.unref();
    for (let port = first + 1; port < first + BLOCK_PORTS; port++) {
      const probe = await listenOn(port);
      if (probe === undefined) continue;
      await new Promise((closed) => probe.close(closed));
      yield port;
    }
  }
  throw new Error(`No port from ${FIRST_PORT} to ${END_PORT} is free.`);
}

/** Undefined if the port is taken. */
function listenOn(port: number): Promise<Server | undefined> {
  const server = createServer((socket) => socket.destroy());
  return new Promise((resolve) => {
    server.once("error", () => resolve(undefined)).listen(port, "127.0.0.1", () => resolve(server));
  });
}

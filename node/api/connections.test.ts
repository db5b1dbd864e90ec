import { createServer, Socket } from "node:net";
import { expect, test } from "vitest";
import { CONNECTION_LIMITS, Connections } from "./connections.js";

/** Sockets that were never connected, since not every system has a second loopback address. */
function watchedPort() {
  const server = createServer();
  const connections = new Connections();
  connections.watch(server);
  const accept = (localAddress: string, remotePort: number) => {
    const socket = Object.defineProperties(new Socket(), {
      localAddress: { value: localAddress },
      remoteAddress: { value: "127.0.0.1" },
      remotePort: { value: remotePort },
    });
    server.emit("connection", socket);
    return socket;
  };
  return { connections, accept };
}

test("a stranger who connects from each port to two of the host's addresses gets no more connections", () => {
  const { accept } = watchedPort();
  const ports = Array.from({ length: CONNECTION_LIMITS.ofStrangers }, (_, at) => 1024 + at);
  const sockets = ports.flatMap((port) => [accept("127.0.0.1", port), accept("127.0.0.2", port)]);
  expect(sockets.filter((socket) => !socket.destroyed).length).toBe(CONNECTION_LIMITS.ofStrangers);
});

test("a credential counts only for the connection that showed it", () => {
  const { connections, accept } = watchedPort();
  const [known, stranger] = [accept("127.0.0.1", 1024), accept("127.0.0.2", 1024)];
  connections.vouchFor(known);
  for (let at = 1; at <= CONNECTION_LIMITS.ofStrangers; at++) accept("127.0.0.1", 1024 + at);
  expect([known.destroyed, stranger.destroyed]).toEqual([false, true]);
});

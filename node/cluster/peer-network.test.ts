import dns from "node:dns";
import { setImmediate } from "node:timers/promises";
import { credentials } from "@grpc/grpc-js";
import { expect, onTestFinished, test, vi } from "vitest";
import { TallystickError } from "../../core/errors.js";
import { TcpProxy } from "../../test-e2e/faults/proxy.js";
import { NotLeaderError } from "./group.js";
import { bytes, listen, text, until } from "./nodes.fixture.js";
import { NotSentError, type PeerIdentity, PeerRefusedError, type PeersOptions } from "./peers.js";

const B = { node: "b" };
const never = () => new Promise<Uint8Array>(() => undefined);

/** Node `a`, which knows the address of node `b`, which echoes. */
async function pair(self: Partial<PeerIdentity> = {}, options: Partial<PeersOptions> = {}) {
  const b = await listen({ node: "b", ...self }, options);
  const listed = { address: b.address, region: self.region ?? "eu" };
  const a = await listen({ node: "a" }, { addressOf: () => listed });
  const echo = vi.fn(async (from: PeerIdentity, request: Uint8Array) => bytes(`${from.node} said ${text(request)}`));
  b.peers.handle("echo", echo);
  const say = async (word = "hello") => text(await a.peers.request(B, "echo", bytes(word)));
  return { a, b, listed, echo, say };
}

test("concurrent requests each get their own reply", async () => {
  const { say } = await pair();
  const words = Array.from({ length: 2000 }, (_, at) => `${at}`);
  expect(await Promise.all(words.map(say))).toEqual(words.map((word) => `a said ${word}`));
});

test("our errors pass through, and the text of any other does not", async () => {
  const { echo, say } = await pair();
  echo.mockRejectedValueOnce(new TallystickError("RateLimited", "slow down", { retryAfterMs: 40 }));
  await expect(say()).rejects.toMatchObject({ kind: "RateLimited", message: "slow down", retryAfterMs: 40 });
  echo.mockRejectedValueOnce(new NotLeaderError("c"));
  await expect(say()).rejects.toStrictEqual(new NotLeaderError("c"));
  echo.mockRejectedValueOnce(new Error("document:secret"));
  await expect(say()).rejects.toMatchObject({ kind: "Internal", message: "a peer failed" });
});

test("a request that was never sent is told from one whose outcome is unknown", async () => {
  const { a, b, echo, say } = await pair();
  await say();
  echo.mockImplementation(never);
  await expect(a.peers.request(B, "echo", bytes(""), 50)).rejects.toMatchObject({ kind: "Timeout" });
  const lost = say().catch((error) => error);
  await until(() => expect(echo).toHaveBeenCalledTimes(3));
  b.close();
  expect(await lost).toMatchObject({ kind: "Unavailable" });
  expect(await lost).not.toBeInstanceOf(NotSentError);
  await expect(say()).rejects.toBeInstanceOf(NotSentError);
});

test("a node of another cluster is refused with the reason", async () => {
  const { echo, say } = await pair({ clusterId: "other" });
  await expect(say()).rejects.toBeInstanceOf(PeerRefusedError);
  await expect(say()).rejects.toThrow("another cluster");
  expect(echo).not.toHaveBeenCalled();
});

test("a node without a cluster is served only what joining needs, until it has joined", async () => {
  const { b } = await pair();
  b.peers.handle("join", async () => bytes("cluster"), { beforeJoining: true });
  const { peers } = await listen({ node: "new", clusterId: undefined });
  const seed = { address: b.address };
  await expect(peers.request(seed, "echo", bytes(""))).rejects.toThrow("not in one cluster");
  peers.setClusterId(text(await peers.request(seed, "join", bytes(""))));
  expect(text(await peers.request(seed, "echo", bytes("hi")))).toBe("new said hi");
});

test("what is meant for one node is never sent to another at its address", async () => {
  const { echo, say } = await pair({ node: "successor" });
  await expect(say()).rejects.toThrow("node successor answers there");
  expect(echo).not.toHaveBeenCalled();
});

test("nothing bound for one region is sent to a node of another, whatever the address book says", async () => {
  const { a, b, listed, echo } = await pair({ region: "us" });
  const send = (target: { node: string } | { address: string }) =>
    a.peers.request({ ...target, region: "eu" }, "echo", bytes(""));
  await expect(send(B)).rejects.toThrow("not in region eu");
  listed.region = "eu";
  await expect(send(B)).rejects.toThrow("it is in region us");
  await expect(send({ address: b.address })).rejects.toThrow("it is in region us");
  expect(echo).not.toHaveBeenCalled();
});

test("a caller that fails the security check, or that has been removed, is told so", async () => {
  const admit = () => {
    throw new TallystickError("Unauthorized", "wrong certificate");
  };
  const guarded = await pair({}, { security: { dial: () => credentials.createInsecure(), admit } });
  await expect(guarded.say()).rejects.toThrow("wrong certificate");

  let refusal: string | undefined;
  const { say } = await pair({}, { refusalOf: () => refusal });
  await say();
  refusal = "node a was removed";
  await until(() => expect(say()).rejects.toStrictEqual(new PeerRefusedError("node a was removed")));
});

test("a host name is resolved again at each reconnect", async () => {
  const { b, listed, say } = await pair();
  const lookup = vi.spyOn(dns.promises, "lookup").mockResolvedValue([{ address: "127.0.0.1", family: 4 }] as never);
  onTestFinished(() => lookup.mockRestore());
  const proxy = await TcpProxy.start(() => b.port);
  onTestFinished(() => proxy.close());
  listed.address = `localhost:${proxy.port}`;
  for (let connection = 1; connection <= 3; connection++) {
    await until(say);
    expect(lookup.mock.calls.length).toBeGreaterThanOrEqual(connection);
    proxy.reset();
  }
});

test("a connection that goes silent is noticed and made again, and meanwhile requests fail at once", async () => {
  const { b, listed, say } = await pair();
  const proxy = await TcpProxy.start(() => b.port);
  onTestFinished(() => proxy.close());
  listed.address = `127.0.0.1:${proxy.port}`;
  await say();
  proxy.blackHole();
  await expect(say()).rejects.toThrow("it did not answer");
  await until(async () => {
    const outcome = await Promise.race([say().catch((error) => error), setImmediate("waited")]);
    expect(outcome).toBeInstanceOf(NotSentError);
    expect(proxy.connections).toBeGreaterThan(1);
  });
  proxy.heal();
  expect(await until(say)).toBe("a said hello");
});

test("when the listed address fails, the one in the node's own hello is used", async () => {
  const { a, b, say } = await pair();
  b.close();
  const moved = await listen({ node: "b" });
  moved.peers.handle("echo", async () => bytes("moved"));
  moved.peers.notify({ address: a.address }, "anything", bytes(""));
  expect(await until(say)).toBe("moved");
});

test("a stream is read only as fast as its reader, never held in memory, and ends when the reader leaves", async () => {
  const { a, b, say } = await pair();
  const source = { produced: 0, closed: false };
  b.peers.handleStream("endless", async function* () {
    try {
      for (;;) yield new Uint8Array(65_536).fill(source.produced++);
    } finally {
      source.closed = true;
    }
  });
  let consumed = 0;
  for await (const chunk of a.peers.stream(B, "endless", bytes(""))) {
    expect(chunk[0]).toBe(consumed++);
    await say();
    expect(source.produced - consumed).toBeLessThan(4);
    if (consumed === 50) break;
  }
  await until(() => expect(source.closed).toBe(true));
});

test.each(["fails", "is cut off"])("a stream that %s never looks complete", async (how) => {
  const { a, b } = await pair();
  b.peers.handleStream("broken", async function* () {
    yield bytes("first");
    if (how === "is cut off") await never();
    throw new TallystickError("Unavailable", "broken");
  });
  const chunks = a.peers.stream(B, "broken", bytes(""));
  expect(text((await chunks.next()).value)).toBe("first");
  if (how === "is cut off") b.close();
  await expect(chunks.next()).rejects.toMatchObject({ kind: "Unavailable" });
});

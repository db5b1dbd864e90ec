import { Duplex } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Metadata, status } from "@grpc/grpc-js";
import { expect, test, vi } from "vitest";
import { CallBatch, ReplyBatch } from "../../proto/generated/tallystick/v1/session.js";
import type { ClientCall } from "./client-call.js";
import type { Gateway } from "./gateway.js";
import { Sessions } from "./sessions.js";

function batchOf(method: string, count: number): Uint8Array {
  const calls = Array.from({ length: count }, (_, id) => ({ id, method }));
  return CallBatch.encode(CallBatch.create({ calls })).finish();
}

function serve(answer: (call: ClientCall) => Uint8Array | Promise<Uint8Array>) {
  const gateway = { call: async (call: ClientCall) => ({ response: await answer(call) }) } as Gateway;
  const sessions = new Sessions(gateway, () => {});
  return ({ reading = true } = {}) => {
    const seen = { replies: 0, errors: [] as unknown[] };
    const stream = new Duplex({
      objectMode: true,
      read() {},
      write(bytes, _, done) {
        seen.replies += ReplyBatch.decode(bytes).replies.length;
        if (reading) done();
      },
    });
    stream.on("error", (error) => seen.errors.push(error));
    sessions.accept(Object.assign(stream, { metadata: new Metadata(), getAuthContext: () => ({}) }) as never);
    return { stream, seen };
  };
}

test("a costly batch lets another session in, and is answered whole although its client has stopped sending", async () => {
  const started: string[] = [];
  const open = serve(({ method }) => {
    started.push(method);
    for (const endMs = performance.now() + 1; performance.now() < endMs; );
    return new Uint8Array();
  });
  const [flood, other] = [open(), open()];
  flood.stream.push(batchOf("Flood", 100));
  flood.stream.push(batchOf("Next", 1));
  flood.stream.push(null);
  await nextTurn();
  other.stream.push(batchOf("Other", 1));
  await vi.waitUntil(() => flood.stream.writableEnded, 30_000);
  expect(started.indexOf("Other")).toBeLessThan(50);
  expect(started.at(-1)).toBe("Next");
  expect([flood.seen.replies, other.seen.replies]).toEqual([101, 1]);
});

test("a session whose client reads no replies is ended before they fill the memory, and one that reads is not", async () => {
  const mebibyte = new Uint8Array(2 ** 20);
  // One reply a turn, as from a shard's thread. No client can read what is written to it within a single turn.
  let previous = Promise.resolve(mebibyte);
  const open = serve(() => {
    previous = previous.then(() => nextTurn(mebibyte));
    return previous;
  });
  const [deaf, reader] = [open({ reading: false }), open()];
  for (const { stream } of [deaf, reader]) stream.push(batchOf("GetEntity", 200));
  await vi.waitUntil(() => reader.seen.replies === 200 && deaf.seen.errors.length > 0, 30_000);
  expect(deaf.seen.errors).toMatchObject([{ code: status.RESOURCE_EXHAUSTED }]);
  expect(deaf.stream.writableLength).toBeLessThanOrEqual(130);
  expect(reader.seen.errors).toEqual([]);
});

test("a batch that is cut short starts no call, and a call of countless fields ends the session", async () => {
  const answer = vi.fn(() => new Uint8Array());
  const open = serve(answer);
  const countless = Buffer.concat([Uint8Array.of(10, 0x80, 0x80, 0x80, 1), Buffer.alloc(2 ** 21, Uint8Array.of(8, 0))]);
  for (const batch of [batchOf("Check", 3).subarray(0, -1), countless]) {
    const { stream, seen } = open();
    stream.push(batch);
    await vi.waitUntil(() => seen.errors.length > 0, 30_000);
    expect(seen.errors).toMatchObject([{ code: status.INVALID_ARGUMENT }]);
  }
  expect(answer).not.toHaveBeenCalled();
});

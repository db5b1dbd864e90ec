import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { scratchDirectory } from "../cluster/nodes.fixture.js";
import { encodeSnapshot, saveSnapshot, verifySnapshot } from "./state-snapshot.js";

const SEEDED = { seed: 20_240_101, numRuns: 500 };
const cuts = fc.array(fc.nat(60), { maxLength: 8 });

async function snapshotOf(content: Uint8Array, index = 7): Promise<Buffer> {
  const path = join(scratchDirectory(), "file");
  writeFileSync(path, content);
  const file = await open(path);
  const pieces: Uint8Array[] = [];
  for await (const chunk of encodeSnapshot(file, index)) pieces.push(chunk);
  await file.close();
  return Buffer.concat(pieces);
}

async function* inChunks(bytes: Uint8Array, sizes: number[] = []) {
  let offset = 0;
  for (const size of sizes) {
    yield bytes.subarray(offset, offset + size);
    offset += size;
  }
  yield bytes.subarray(offset);
}

test("a file of several chunks comes back whole, with an index past 32 bits", async () => {
  const content = Buffer.alloc(2.5 * 1024 * 1024, "tallystick");
  const target = join(scratchDirectory(), "copy");
  const summary = await saveSnapshot(inChunks(await snapshotOf(content, 2 ** 40), [5, 100, 1 << 20]), target);
  expect(summary).toEqual({ index: 2 ** 40, sizeBytes: content.length });
  expect(readFileSync(target).equals(content)).toBe(true);
});

test("it does not matter how the stream is cut", async () => {
  const snapshot = await snapshotOf(Buffer.alloc(40, 1));
  const holds = async (sizes: number[]) => (await verifySnapshot(inChunks(snapshot, sizes))).sizeBytes === 40;
  await fc.assert(fc.asyncProperty(cuts, holds), SEEDED);
});

test("every flipped bit, every truncation and any extra byte is refused", async () => {
  const snapshot = await snapshotOf(Buffer.alloc(40, 1));
  const damaged = [Buffer.concat([snapshot, Buffer.of(0)])];
  for (let at = 0; at < snapshot.length; at++) {
    damaged.push(Buffer.from(snapshot.subarray(0, at)));
    for (let bit = 0; bit < 8; bit++) damaged.push(Buffer.from(snapshot.with(at, snapshot[at]! ^ (1 << bit))));
  }
  for (const bytes of damaged) {
    await expect(verifySnapshot(inChunks(bytes))).rejects.toMatchObject({ kind: "InvalidArgument" });
  }
});

test("arbitrary bytes after any part of a real head give a typed error, whatever size they claim", async () => {
  const snapshot = await snapshotOf(Buffer.alloc(40, 1));
  const refused = async (kept: number, noise: Uint8Array, sizes: number[]) => {
    const chunks = inChunks(Buffer.concat([snapshot.subarray(0, kept), noise]), sizes);
    await expect(verifySnapshot(chunks)).rejects.toMatchObject({ kind: "InvalidArgument" });
  };
  await fc.assert(fc.asyncProperty(fc.nat(24), fc.uint8Array({ maxLength: 200, size: "max" }), cuts, refused), SEEDED);
});

test("a newer format names the remedy, and a refused snapshot leaves no file", async () => {
  const snapshot = await snapshotOf(Buffer.alloc(40, 1));
  const target = join(scratchDirectory(), "copy");
  await expect(saveSnapshot(inChunks(snapshot.with(7, 2)), target)).rejects.toThrow(/format 2.*Upgrade/);
  await expect(saveSnapshot(inChunks(snapshot.subarray(0, -1)), target)).rejects.toThrow(/cut short/);
  expect(existsSync(target)).toBe(false);
});

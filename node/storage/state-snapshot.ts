import { createHash, type Hash } from "node:crypto";
import { type FileHandle, open, rm } from "node:fs/promises";
import { TallystickError } from "../../core/errors.js";

// A snapshot is: magic (7 bytes), version (1), log index (8), file size (8), the file, and the SHA-256 of all that.
const MAGIC = Buffer.from("TLYSNAP");
const VERSION = 1;
const INDEX_OFFSET = MAGIC.length + 1;
const SIZE_OFFSET = INDEX_OFFSET + 8;
const HEAD_BYTES = SIZE_OFFSET + 8;
const DIGEST_BYTES = 32;
const CHUNK_BYTES = 1024 * 1024;

export interface SnapshotSummary {
  index: number;
  sizeBytes: number;
}

/** Streams a database file that no longer changes. */
export async function* encodeSnapshot(file: FileHandle, index: number): AsyncGenerator<Uint8Array> {
  const { size } = await file.stat();
  const head = Buffer.concat([MAGIC, Buffer.of(VERSION)], HEAD_BYTES);
  head.writeBigUInt64BE(BigInt(index), INDEX_OFFSET);
  head.writeBigUInt64BE(BigInt(size), SIZE_OFFSET);
  const digest = createHash("sha256").update(head);
  yield head;
  for (let position = 0; position < size; ) {
    const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, size - position));
    const { bytesRead } = await file.read(buffer, 0, buffer.length, position);
    if (bytesRead === 0) throw new Error("A snapshot's file shrank while it was read.");
    const chunk = buffer.subarray(0, bytesRead);
    digest.update(chunk);
    position += bytesRead;
    yield chunk;
  }
  yield digest.digest();
}

/** Reads a whole snapshot, however it is cut into chunks, and rejects with InvalidArgument unless it is intact. */
export function verifySnapshot(chunks: AsyncIterable<Uint8Array>): Promise<SnapshotSummary> {
  return decodeSnapshot(chunks, async () => {});
}

/** Writes a snapshot's database to `path`, durably. If the snapshot is not intact, no file is left. */
export async function saveSnapshot(chunks: AsyncIterable<Uint8Array>, path: string): Promise<SnapshotSummary> {
  const file = await open(path, "w", 0o600);
  try {
    const summary = await decodeSnapshot(chunks, (bytes) => file.writeFile(bytes));
    await file.sync();
    return summary;
  } catch (error) {
    await rm(path, { force: true });
    throw error;
  } finally {
    await file.close();
  }
}

async function decodeSnapshot(
  chunks: AsyncIterable<Uint8Array>,
  write: (bytes: Uint8Array) => Promise<void>,
): Promise<SnapshotSummary> {
  const digest: Hash = createHash("sha256");
  let head: Buffer = Buffer.alloc(0);
  let tail: Buffer = Buffer.alloc(0);
  let summary: SnapshotSummary | undefined;
  let remainingBytes = 0;
  for await (let chunk of chunks) {
    if (summary === undefined) {
      const wanted = HEAD_BYTES - head.length;
      head = Buffer.concat([head, chunk.subarray(0, wanted)]);
      chunk = chunk.subarray(wanted);
      if (head.length < HEAD_BYTES) continue;
      summary = parseHead(head);
      remainingBytes = summary.sizeBytes;
      digest.update(head);
    }
    const body = chunk.subarray(0, Math.min(remainingBytes, chunk.length));
    if (tail.length + chunk.length - body.length > DIGEST_BYTES) throw damaged("goes on after its end");
    tail = Buffer.concat([tail, chunk.subarray(body.length)]);
    remainingBytes -= body.length;
    digest.update(body);
    if (body.length > 0) await write(body);
  }
  if (summary === undefined || tail.length < DIGEST_BYTES) throw damaged("is cut short");
  if (!digest.digest().equals(tail)) throw damaged("does not match its checksum");
  return summary;
}

function parseHead(head: Buffer): SnapshotSummary {
  if (!head.subarray(0, MAGIC.length).equals(MAGIC)) throw damaged("does not start as a snapshot does");
  const version = head.readUInt8(MAGIC.length);
  if (version !== VERSION) {
    throw new TallystickError(
      "InvalidArgument",
      `The snapshot has format ${version}, and this release reads format ${VERSION}. Upgrade Tallystick.`,
    );
  }
  const index = Number(head.readBigUInt64BE(INDEX_OFFSET));
  const sizeBytes = Number(head.readBigUInt64BE(SIZE_OFFSET));
  if (!Number.isSafeInteger(index) || !Number.isSafeInteger(sizeBytes)) throw damaged("has an impossible size");
  return { index, sizeBytes };
}

function damaged(problem: string): TallystickError {
  return new TallystickError("InvalidArgument", `The snapshot ${problem}. It is damaged: use another copy.`);
}

import { TallystickError } from "../../core/errors.js";

/** Raised only by a log entry, once every replica can apply the next one. */
const VERSION = 1;
const LENGTH_BYTES = 4;

/** The position in this list is the stored code. */
const KINDS = [
  /** No parts: it only advances the shard's clock. */
  "tick",
  /** For each vault: its id, and sealed with its key, a token id (or nothing) and a transaction for each write. */
  "writes",
  /** The master key's id and file name, a random key wrapped with it, and a `CatalogCommand` sealed with that. */
  "catalog",
  /** A vault's id, and a chunk of the sealed rows that it brings from another region. */
  "rows",
  /** The ids of vaults whose heads the replicas are to compare. */
  "compare",
] as const;

export type EntryKind = (typeof KINDS)[number];

/** A part that is text must be ASCII. */
export type Part = Uint8Array | string;

/** An entry of a shard's log is its version, its kind and its parts. */
export function encodeEntry(kind: EntryKind, parts: readonly Part[]): Uint8Array {
  const bytes = joinParts(parts, 2);
  bytes[0] = VERSION;
  bytes[1] = KINDS.indexOf(kind);
  return bytes;
}

export function decodeEntry(data: Uint8Array): { kind: EntryKind; parts: Buffer[] } {
  const kind = KINDS[data[1] ?? KINDS.length];
  if (data[0] !== VERSION || kind === undefined) {
    throw new TallystickError("Internal", "The shard's log holds an entry of a newer release. Upgrade this node.");
  }
  return { kind, parts: splitParts(data.subarray(2)) };
}

/** Each part follows its length. The first `reservedBytes` are the caller's to fill. */
export function joinParts(parts: readonly Part[], reservedBytes = 0): Buffer {
  let size = reservedBytes;
  for (const part of parts) size += LENGTH_BYTES + part.length;
  // Not from the shared pool: crossing to another thread copies the whole buffer behind a view.
  const bytes = Buffer.allocUnsafeSlow(size);
  let offset = reservedBytes;
  for (const part of parts) {
    offset = bytes.writeUInt32BE(part.length, offset);
    if (typeof part === "string") bytes.write(part, offset, "latin1");
    else bytes.set(part, offset);
    offset += part.length;
  }
  return bytes;
}

export function splitParts(joined: Uint8Array): Buffer[] {
  const bytes = Buffer.from(joined.buffer, joined.byteOffset, joined.length);
  const parts: Buffer[] = [];
  for (let offset = 0; offset < bytes.length; ) {
    const start = offset + LENGTH_BYTES;
    offset = start > bytes.length ? start : start + bytes.readUInt32BE(offset);
    if (offset > bytes.length) throw new TallystickError("Internal", "An entry of the shard's log is cut short.");
    parts.push(bytes.subarray(start, offset));
  }
  return parts;
}

/** Parts that alternate between an id and the bytes that go with it. */
export function* labelledParts(parts: readonly Buffer[]): Generator<[label: string, bytes: Buffer]> {
  for (let index = 0; index + 1 < parts.length; index += 2) {
    yield [(parts[index] as Buffer).toString("latin1"), parts[index + 1] as Buffer];
  }
}

import { z } from "zod";
import { TallystickError } from "../../core/errors.js";
import { REGION_NAME } from "../directory/region-name.js";
import { type Keyring, unwrap } from "../storage/keyring.js";
import { DamagedStorageError, Sealer } from "../storage/sealing.js";

// One region's part of a backup is the folder NAME/REGION. It holds a file for the directory, one for each shard,
// and a manifest, which is written last. A file is a run of frames: a 32-bit length, then a sealed chunk.

const VERSION = 1;
const LENGTH_BYTES = 4;
const CHUNK_BYTES = 1024 * 1024;
const MAX_FRAME_BYTES = 2 * CHUNK_BYTES;

export const MANIFEST_FILE = "manifest.json";
export const MAX_MANIFEST_BYTES = 256 * 1024;
export const BACKUP_NAME = /^[A-Za-z0-9][\w.-]{0,252}$/;

const word = z.string().regex(/^[\w-]{1,100}$/);
const count = z.int().nonnegative();

const MANIFEST = z.strictObject({
  format: z.literal(VERSION),
  name: z.string().regex(BACKUP_NAME),
  /** The same in every part that one attempt wrote. */
  backupId: word,
  clusterId: word,
  createdMs: count,
  region: z.string().regex(REGION_NAME),
  regions: z.array(z.string().regex(REGION_NAME)),
  keyFingerprint: word,
  /** The part's own random key, wrapped by the master key. */
  wrappedKey: z.base64(),
  files: z.array(z.strictObject({ group: word, index: count, bytes: count })),
  /** Authenticates all of the above. */
  seal: z.base64(),
});

export type Manifest = z.infer<typeof MANIFEST>;
export type ManifestFile = Manifest["files"][number];
type PartName = Pick<Manifest, "name" | "backupId" | "region">;

export function filePath({ name, region, backupId }: PartName, group: string): string[] {
  return [name, region, `${backupId}.${group}.sealed`];
}

export function damaged({ name, region }: Pick<Manifest, "name" | "region">, problem: string): TallystickError {
  return new TallystickError(
    "ProofInvalid",
    `The backup "${name}" (region "${region}") is damaged: ${problem}. Use another copy or another backup.`,
  );
}

export function encodeManifest(body: Omit<Manifest, "format" | "seal">, sealer: Sealer): Buffer {
  const unsealed = MANIFEST.parse({ ...body, format: VERSION, seal: "" });
  const seal = sealer.seal(Buffer.alloc(0), canonical(unsealed)).toString("base64");
  return canonical({ ...unsealed, seal });
}

/** Checks the form alone, which needs no key. */
export function decodeManifest(bytes: Buffer, place: Pick<Manifest, "name" | "region">): Manifest {
  const notAsWritten = () =>
    damaged(place, "its manifest is not as it was written (it was cut short, edited, or saved in another encoding)");
  let json: { format?: unknown } | null;
  try {
    json = JSON.parse(bytes.toString());
  } catch {
    throw notAsWritten();
  }
  if (typeof json?.format === "number" && json.format > VERSION) {
    throw new TallystickError(
      "InvalidArgument",
      `The backup "${place.name}" has format ${json.format}, and this release reads format ${VERSION}. Upgrade Tallystick.`,
    );
  }
  const manifest = MANIFEST.safeParse(json).data;
  if (manifest === undefined || !canonical(manifest).equals(bytes)) throw notAsWritten();
  if (manifest.name !== place.name || manifest.region !== place.region) {
    throw damaged(place, `its manifest belongs in the folder ${manifest.name}/${manifest.region}`);
  }
  return manifest;
}

/** Authenticates a manifest, and returns what opens its files. */
export function unlock(manifest: Manifest, keyring: Keyring): Sealer {
  keyring.reload();
  const masterKey = keyring.keys.find((key) => key.id === manifest.keyFingerprint);
  if (masterKey === undefined) {
    const held = keyring.keys.map((key) => key.id).join(", ");
    throw new TallystickError(
      "InvalidArgument",
      `The backup "${manifest.name}" needs the master key ${manifest.keyFingerprint} of the region "${manifest.region}", ` +
        `and ${keyring.directory} holds ${held === "" ? "no key" : `the wrong key (${held})`}. Name its directory with --keys.`,
    );
  }
  const altered = () => damaged(manifest, "its manifest was altered");
  const seal = Buffer.from(manifest.seal, "base64");
  // Base64 has spare bits, so two texts can stand for the same bytes.
  if (seal.toString("base64") !== manifest.seal) throw altered();
  try {
    const sealer = new Sealer(unwrap(masterKey, Buffer.from(manifest.wrappedKey, "base64")));
    sealer.open(seal, canonical({ ...manifest, seal: "" }));
    return sealer;
  } catch (error) {
    throw error instanceof DamagedStorageError ? altered() : error;
  }
}

export async function* sealFile(
  part: PartName,
  group: string,
  sealer: Sealer,
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): AsyncGenerator<Buffer> {
  let position = 0;
  for await (const chunk of chunks) {
    for (let start = 0; start < chunk.length; start += CHUNK_BYTES) {
      const sealed = sealer.seal(chunk.subarray(start, start + CHUNK_BYTES), placeOf(part, group, position));
      const frame = Buffer.concat([Buffer.alloc(LENGTH_BYTES), sealed]);
      frame.writeUInt32BE(sealed.length);
      position += frame.length;
      yield frame;
    }
  }
}

/** Yields only authenticated chunks, and throws at the end unless there were exactly as many bytes as were written. */
export async function* openFile(
  part: PartName,
  file: ManifestFile,
  sealer: Sealer,
  stored: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): AsyncGenerator<Buffer> {
  const broken = (problem: string) => damaged(part, `the file of ${file.group} ${problem}`);
  let pieces: Uint8Array[] = [];
  let heldBytes = 0;
  let neededBytes = LENGTH_BYTES;
  let position = 0;
  try {
    for await (const piece of stored) {
      pieces.push(piece);
      heldBytes += piece.length;
      if (position + heldBytes > file.bytes) throw broken("is longer than it was written");
      if (heldBytes < neededBytes) continue;
      let held = Buffer.concat(pieces);
      for (;;) {
        neededBytes = LENGTH_BYTES + (held.length < LENGTH_BYTES ? 0 : held.readUInt32BE());
        if (neededBytes > MAX_FRAME_BYTES) throw broken("was altered");
        if (held.length < neededBytes) break;
        yield sealer.open(held.subarray(LENGTH_BYTES, neededBytes), placeOf(part, file.group, position));
        position += neededBytes;
        held = held.subarray(neededBytes);
      }
      pieces = [held];
      heldBytes = held.length;
    }
  } catch (error) {
    if (error instanceof TallystickError && error.kind === "NotFound") throw broken("is missing");
    throw error instanceof DamagedStorageError ? broken("was altered") : error;
  }
  if (position !== file.bytes) throw broken(position + heldBytes < file.bytes ? "is cut short" : "was altered");
}

/** Bound into each frame, so that none can be moved within a file, or between files, parts or backups. */
function placeOf({ backupId, region }: PartName, group: string, position: number): string {
  return `tallystick backup ${VERSION} ${backupId} ${region} ${group} ${position}`;
}

function canonical(manifest: Manifest): Buffer {
  return Buffer.from(`${JSON.stringify(manifest, null, 2)}\n`);
}

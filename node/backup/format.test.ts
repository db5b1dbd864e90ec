import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { TallystickError } from "../../core/errors.js";
import { Keyring, wrap } from "../storage/keyring.js";
import { Sealer } from "../storage/sealing.js";
import { decodeManifest, encodeManifest, openFile, sealFile, unlock } from "./format.js";
import { parseLocation } from "./store.js";

const root = mkdtempSync(join(tmpdir(), "tallystick-backup-"));
afterAll(() => rmSync(root, { recursive: true }));

const keyring = new Keyring(join(root, "keys"));
const masterKey = keyring.create();
const key = randomBytes(32);
const sealer = new Sealer(key);
const part = { name: "nightly", region: "eu", backupId: "abc-1" };
const chunks = [randomBytes(50), randomBytes(50), randomBytes(7)];
const sealed = await buffer(sealFile(part, "shd_1", sealer, chunks));
const file = { group: "shd_1", index: 9, bytes: sealed.length };
const manifest = encodeManifest(
  {
    ...part,
    clusterId: "cls_1",
    createdMs: 1_700_000_000_000,
    regions: ["eu", "us"],
    keyFingerprint: masterKey.id,
    wrappedKey: Buffer.from(wrap(masterKey, key)).toString("base64"),
    files: [file],
  },
  sealer,
);

const open = (...pieces: Uint8Array[]) => buffer(openFile(part, file, sealer, pieces));
const authenticate = (bytes: Buffer) => unlock(decodeManifest(bytes, part), keyring);

/** Every way to cut it short, and every bit flipped in turn. */
function* smallDamage(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at++) {
    yield bytes.subarray(0, at);
    for (let bit = 0; bit < 8; bit++) yield Buffer.from(bytes).fill(bytes[at]! ^ (1 << bit), at, at + 1);
  }
}

/** Any run of bytes replaced by any other. */
function splices(bytes: Buffer) {
  return fc
    .tuple(fc.nat(bytes.length), fc.nat(40), fc.uint8Array({ maxLength: 40 }))
    .map(([at, cut, added]) => Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + cut)]))
    .filter((changed) => !changed.equals(bytes));
}

describe("a backup's file", () => {
  test("reads the same however the store cuts it up", async () => {
    for (let size = 1; size <= sealed.length; size++) {
      const count = Math.ceil(sealed.length / size);
      const pieces = Array.from({ length: count }, (_, at) => sealed.subarray(at * size, (at + 1) * size));
      expect(await open(...pieces)).toEqual(Buffer.concat(chunks));
    }
  });

  test("splits a chunk that is larger than a frame", async () => {
    const large = randomBytes(5 * 1024 * 1024);
    const stored = await buffer(sealFile(part, "shd_1", sealer, [large]));
    expect((await buffer(openFile(part, { ...file, bytes: stored.length }, sealer, [stored]))).equals(large)).toBe(
      true,
    );
  });

  test("is refused after any truncation, flipped bit or splice", async () => {
    const refused = async (bytes: Buffer) => {
      await expect(open(bytes)).rejects.toMatchObject({ kind: "ProofInvalid" });
    };
    for (const bytes of smallDamage(sealed)) await refused(bytes);
    await fc.assert(fc.asyncProperty(splices(sealed), refused), { seed: 1, numRuns: 1000 });
  });

  test("is refused with its frames swapped, or in the place of another shard, region or backup", async () => {
    const size = 4 + sealed.readUInt32BE();
    const swapped = [sealed.subarray(size, 2 * size), sealed.subarray(0, size), sealed.subarray(2 * size)];
    await expect(open(...swapped)).rejects.toThrow(/was altered/);
    for (const other of [{ group: "shd_2" }, { region: "us" }, { backupId: "abc-2" }]) {
      const opened = openFile({ ...part, ...other }, { ...file, ...other }, sealer, [sealed]);
      await expect(buffer(opened)).rejects.toThrow(/was altered/);
    }
  });
});

describe("a backup's manifest", () => {
  test("opens its files with the right master key, and names the key that it needs otherwise", async () => {
    expect(await buffer(openFile(part, file, authenticate(manifest), [sealed]))).toEqual(Buffer.concat(chunks));
    const other = new Keyring(join(root, "other"));
    other.create();
    expect(() => unlock(decodeManifest(manifest, part), other)).toThrow(new RegExp(`${masterKey.id}.*wrong key`));
  });

  test("is refused after any truncation, flipped bit or splice", () => {
    const refused = (bytes: Buffer) => {
      expect(() => authenticate(bytes)).toThrow(TallystickError);
    };
    for (const bytes of smallDamage(manifest)) refused(bytes);
    fc.assert(fc.property(splices(manifest), refused), { seed: 2, numRuns: 1000 });
    const anyJson = fc.json().map((text) => Buffer.from(text));
    fc.assert(fc.property(anyJson, refused), { seed: 3, numRuns: 300 });
  });

  test("of a newer format, or in a renamed folder, is refused with the cause", () => {
    const newer = Buffer.from(manifest.toString().replace('"format": 1', '"format": 2'));
    expect(() => authenticate(newer)).toThrow(/format 2.*Upgrade/);
    expect(() => decodeManifest(manifest, { ...part, name: "copy" })).toThrow(/belongs in the folder nightly\/eu/);
  });
});

test("a location is an absolute directory or a bucket, and never carries credentials", () => {
  expect(parseLocation("/var/backups/my files/")).toBe("/var/backups/my files");
  expect(parseLocation("file:///var/my%20files")).toBe("/var/my files");
  expect(parseLocation("s3://bucket/a/b c/?region=eu-west-1&endpoint=http://127.0.0.1:9000")).toEqual({
    bucket: "bucket",
    prefix: ["a", "b c"],
    region: "eu-west-1",
    endpoint: "http://127.0.0.1:9000",
  });
  const bad = [
    "",
    "backups",
    "gs://b",
    "s3://",
    "s3://id:secret@b",
    "s3://b?secret=1",
    "s3://b/%",
    "/a\0",
    "file:///a%2Fb",
  ];
  for (const url of bad) expect(() => parseLocation(url), url).toThrow(TallystickError);
});

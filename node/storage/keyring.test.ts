import { createCipheriv, randomBytes } from "node:crypto";
import { mkdirSync, readFileSync, renameSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { newMasterKeyFile } from "../../core/master-key.js";
import { scratchDirectory } from "../cluster/nodes.fixture.js";
import { Keyring, unwrap, wrap } from "./keyring.js";
import { DamagedStorageError } from "./sealing.js";

const LINE = `tallystick-master-key-v1 ${"0a".repeat(32)}`;

function ringOf(content: string | Uint8Array, fileName = "master-1.key"): Keyring {
  const directory = scratchDirectory();
  writeFileSync(join(directory, fileName), content);
  return new Keyring(directory);
}

test("each new key is the newest, past ten of them too, and only its owner may read it", () => {
  const keyring = new Keyring(join(scratchDirectory(), "not", "there"));
  expect(() => keyring.newest()).toThrow(/holds no master key.*keys create/);
  const made = Array.from({ length: 12 }, () => keyring.create().id);
  expect(new Keyring(keyring.directory).keys.map(({ id }) => id)).toEqual(made);
  expect(statSync(join(keyring.directory, keyring.newest().fileName)).mode & 0o777).toBe(0o600);
});

test.each<[string, string | Uint8Array]>([
  ["a byte-order mark and CRLF", `\ufeff${LINE}\r\n`],
  ["UTF-16LE", Buffer.from(`\ufeff${LINE}\r\n`, "utf16le")],
  ["UTF-16BE", Buffer.from(`\ufeff${LINE}\n`, "utf16le").swap16()],
  ["capitals, a title and blank lines", `Schlüssel für Dublin\n\n  ${LINE.toUpperCase()}\t\n\n`],
  ["a no-break space", LINE.replace(" ", "\u00a0")],
  ["a line that a mail program wrapped", LINE.replace(" ", "\r\n")],
])("a key saved with %s is the same key", (_, content) => {
  expect(ringOf(content).newest().id).toBe(ringOf(LINE).newest().id);
});

test.each([
  ["", /is not a master key/],
  [LINE.slice(0, -1), /is not a master key/],
  [`${LINE}0`, /is not a master key/],
  [`${LINE}\n${LINE.replaceAll("0a", "0b")}`, /is not a master key/],
  [LINE.replace("v1", "v2"), /newer release/],
])("a file that holds %j is refused by name, without being quoted", (content, reason) => {
  expect(() => ringOf(content)).toThrow(reason);
  expect(() => ringOf(content)).toThrow(/^(?!.*0a0a).*master-1\.key/);
});

test("a mounted Kubernetes Secret is read through its links, and other files are left alone", () => {
  const directory = scratchDirectory();
  const { fileName, text } = newMasterKeyFile();
  mkdirSync(join(directory, "..data"));
  writeFileSync(join(directory, "..data", fileName), text, { mode: 0o440 });
  symlinkSync(join("..data", fileName), join(directory, fileName));
  writeFileSync(join(directory, "tls.key"), "something else");
  expect(new Keyring(directory).keys).toMatchObject([{ fileName }]);
});

test("a key is found once its file appears, under any name", () => {
  const [source, target] = [new Keyring(scratchDirectory()), new Keyring(scratchDirectory())];
  const key = source.create();
  expect(() => target.require(key)).toThrow(key.id);
  renameSync(join(source.directory, key.fileName), join(target.directory, "master-dublin.key"));
  expect(target.require(key).secret).toEqual(key.secret);
});

test("keys handed to a peer arrive once, and never overwrite a file or leave the directory", () => {
  const [source, target] = [new Keyring(scratchDirectory()), new Keyring(scratchDirectory())];
  source.create();
  const { fileName } = source.create();
  target.add(source.export());
  target.add(source.export());
  expect(target.keys).toEqual(source.keys);
  const before = readFileSync(join(target.directory, fileName));
  expect(() => target.add(Buffer.from(`${fileName} ${"0b".repeat(32)}`))).toThrow(/not the region's key/);
  expect(() => target.add(Buffer.from(`master-../../x.key ${"0b".repeat(32)}`))).toThrow(/malformed/);
  expect(readFileSync(join(target.directory, fileName))).toEqual(before);
});

test("wrapping agrees with OpenSSL's AES-KWP, and another key does not unwrap", () => {
  const key = ringOf(LINE).newest();
  for (const length of [1, 8, 32, 301]) {
    const plaintext = randomBytes(length);
    const cipher = createCipheriv("id-aes256-wrap-pad", key.secret, Buffer.from("a65959a6", "hex"));
    const wrapped = wrap(key, plaintext);
    expect(Buffer.from(wrapped)).toEqual(Buffer.concat([cipher.update(plaintext), cipher.final()]));
    expect(Buffer.from(unwrap(key, wrapped))).toEqual(plaintext);
    expect(() => unwrap({ ...key, secret: randomBytes(32) }, wrapped)).toThrow(DamagedStorageError);
  }
});

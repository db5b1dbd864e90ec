import { randomBytes } from "node:crypto";
import { describe, expect, it } from "vitest";
import { withEachBitFlipped } from "../../core/merkle/trie.fixture.js";
import { DamagedStorageError, SEAL_OVERHEAD_BYTES, Sealer } from "./sealing.js";

const key = randomBytes(32);
const secret = Buffer.from("user:alice");

describe("a sealed record", () => {
  it("hides its content, and opens with any sealer that has the key", () => {
    const sealed = new Sealer(key).seal(secret, "vault 1");
    expect(sealed.includes(secret)).toBe(false);
    expect(sealed).toHaveLength(secret.length + SEAL_OVERHEAD_BYTES);
    expect(new Sealer(key).open(sealed, "vault 1")).toEqual(secret);
  });

  it("never repeats a subkey and nonce across replicas, restarts or restores", () => {
    const sealed = Array.from({ length: 100 }, () => new Sealer(key)).flatMap((sealer) => {
      return Array.from({ length: 20 }, () => sealer.seal(secret, ""));
    });
    const distinct = (start: number, end: number) =>
      new Set(sealed.map((each) => each.toString("hex", start, end))).size;
    expect(distinct(1, 21)).toBe(2000);
    expect(distinct(21, 21 + secret.length)).toBe(2000);
    const opener = new Sealer(key);
    for (const each of sealed) expect(opener.open(each, "")).toEqual(secret);
  });

  it("is bound to its key, and to its vault and position", () => {
    const sealed = new Sealer(key).seal(secret, "vault 1");
    expect(() => new Sealer(key).open(sealed, "vault 2")).toThrow(DamagedStorageError);
    expect(() => new Sealer(randomBytes(32)).open(sealed, "vault 1")).toThrow(DamagedStorageError);
  });

  it("is refused with any bit flipped, or cut short anywhere", () => {
    const sealer = new Sealer(key);
    const sealed = Uint8Array.from(sealer.seal(secret, ""));
    const shortened = Array.from(sealed, (_, length) => sealed.subarray(0, length));
    for (const changed of [...withEachBitFlipped(sealed), ...shortened]) {
      expect(() => sealer.open(changed, "")).toThrow(DamagedStorageError);
    }
  });
});

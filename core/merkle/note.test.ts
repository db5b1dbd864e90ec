import { createHash } from "node:crypto";
import { ED25519_TORSION_SUBGROUP } from "@noble/curves/ed25519.js";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import * as onNode from "./crypto-node.js";
import * as portable from "./crypto-portable.js";
import { NoteSigner, NoteVerifier } from "./note.js";
import { damaged, unlessRefused } from "./trie.fixture.js";

const seed = (byte: number) => new Uint8Array(32).fill(byte);
const signer = new NoteSigner("example.org/log", seed(1));
const verifier = new NoteVerifier(signer.verifierKey);
const TEXT = "first\n\nthird é\n";

describe("a signed note", () => {
  it("opens the example of the C2SP specification", () => {
    const key = "example.com/foo+530d903a+AekyeRrm56hApGFkyQR4ZCbV54Id2LKaANYcrnKv3U2k";
    const signature = "Uw2QOkn8srV1yJGh2VYRlL1Tnagv1YEq6TfXppzi2ONncAlTgK7Ztg1ERYNZXsYjOBH3mFXmRKuwHjG1Yu72IneyaQM=";
    const text = "This is an example message.\n";
    expect(new NoteVerifier(key).open(`${text}\n— example.com/foo ${signature}\n`)).toBe(text);
  });

  it("passes over a witness's signature, but needs its own", () => {
    const witnessed = new NoteSigner("witness", seed(2)).note(TEXT);
    expect(verifier.open(witnessed + signer.note(TEXT).slice(TEXT.length + 1))).toBe(TEXT);
    expect(() => verifier.open(witnessed)).toThrow(/another key/);
    expect(() => verifier.open(new NoteSigner(signer.name, seed(3)).note(TEXT))).toThrow(/another key/);
  });

  it("takes a verifier key whose base64 holds a plus", () => {
    const signers = Array.from({ length: 20 }, (_, index) => new NoteSigner("name", seed(index)));
    const withPlus = signers.find((each) => each.verifierKey.split("+").length > 3)!;
    expect(new NoteVerifier(withPlus.verifierKey).open(withPlus.note(TEXT))).toBe(TEXT);
  });

  it.each(["", "name", signer.verifierKey.slice(0, -4), `x${signer.verifierKey}`])("refuses the key %j", (key) => {
    expect(() => new NoteVerifier(key)).toThrow(expect.objectContaining({ kind: "InvalidArgument" }));
  });

  it.each([...ED25519_TORSION_SUBGROUP, `ee${"ff".repeat(30)}7f`])("refuses the weak key %s", (hex) => {
    const key = Buffer.from(`01${hex}`, "hex");
    const keyId = createHash("sha256").update("name\n").update(key).digest("hex").slice(0, 8);
    expect(() => new NoteVerifier(`name+${keyId}+${key.toString("base64")}`)).toThrow(/Anyone could sign/);
  });

  it("never opens to another text when damaged, and fails only with ProofInvalid", () => {
    const property = fc.property(damaged(Buffer.from(signer.note(TEXT))), (bytes) => {
      expect(unlessRefused(() => verifier.open(Buffer.from(bytes).toString()))?.result ?? TEXT).toBe(TEXT);
    });
    fc.assert(property, { seed: 3, numRuns: 2000 });
  });
});

describe("the portable cryptography", () => {
  it("gives what Node's gives", () => {
    const message = Uint8Array.from({ length: 10_000 }, (_, index) => index);
    expect(portable.sha256(message)).toBe(onNode.sha256(message));
    expect(portable.toLatin1(message, 3, 9000)).toBe(onNode.toLatin1(message, 3, 9000));
    const { publicKey, sign } = portable.ed25519Signer(seed(4));
    expect([...sign(message)]).toEqual([...onNode.ed25519Signer(seed(4)).sign(message)]);
    for (const verify of [portable.ed25519Verifier(publicKey), onNode.ed25519Verifier(publicKey)]) {
      expect(verify(message, sign(message))).toBe(true);
      expect(verify(message.subarray(1), sign(message))).toBe(false);
      expect(verify(message, sign(message).subarray(1))).toBe(false);
    }
  });
});

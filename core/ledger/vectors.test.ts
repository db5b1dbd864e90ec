import { createHash, createPublicKey, verify } from "node:crypto";
import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { toHex } from "../merkle/bytes.js";
import { compileSchema } from "../schema/compile.js";
import { parseRelationship } from "../schema/reference.js";
import { decodeBlock } from "./block.js";
import { relationship, START_MS } from "./ledger.fixture.js";
import { MemoryLedger } from "./memory-ledger.js";
import { openReceipt } from "./receipt.js";
import { StateKeys } from "./state-keys.js";
import { encodeTerms, entityCommitment, schemaDigest } from "./state-values.js";
import { VaultKey } from "./statements.js";
import { encodeTransaction, entityBlinding, hashTransaction } from "./transaction.js";

const PAGE = readFileSync(new URL("../../docs/proofs.md", import.meta.url), "utf8").split("## Test vectors")[1]!;
const fenced = (language: string) => new RegExp(`\`\`\`${language}\n([^\`]*)\`\`\``).exec(PAGE)![1]!;
const filled = (byte: number) => new Uint8Array(32).fill(byte);
const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString("hex");

let [draws, blocks] = [0, 0];
const ledger = new MemoryLedger({
  vault: "vlt_example",
  random: () => filled(++draws),
  nowMs: () => START_MS + 1000 * blocks++,
});
const schema = compileSchema("type doc { relation viewer: user | doc#viewer }");
const direct = parseRelationship(relationship("doc:a viewer user:ana"));
const nested = parseRelationship(relationship("doc:a viewer doc:b#viewer", { expiresAt: "2031-01-01T00:00:00Z" }));
const entity = { key: "k", value: Uint8Array.of(0x76), version: 1 };
ledger.deploy(schema);
ledger.commit([
  { kind: "write", relationship: direct },
  { kind: "write", relationship: nested },
  { kind: "setEntity", ...entity },
]);

const keys = new StateKeys(filled(1));
const block = ledger.block(2);
const transaction = encodeTransaction(decodeBlock(block.blockBytes).transactions[0]!);
const VECTORS = {
  "verifier key": ledger.verifierKey,
  "compiled schema": hex(block.active.compiled!),
  "schema value": toHex(schemaDigest(block.active.compiled!)),
  "object(doc, a)": toHex(keys.object("doc", "a")),
  "first relationship key": toHex(keys.relationship(direct)),
  "second relationship key": toHex(keys.relationship(nested)),
  "second relationship value": toHex(encodeTerms(nested)),
  "entity key": toHex(keys.entity("k")),
  "entity value": toHex(entityCommitment({ ...entity, blinding: entityBlinding(filled(5), 2) })),
  "state root 1": toHex(ledger.block(1).state.root.hash),
  "state root 2": toHex(block.state.root.hash),
  "block 0": hex(ledger.block(0).blockBytes),
  "transaction 2": hex(transaction),
  "transaction hash 2": toHex(hashTransaction(transaction)),
  "header 2": hex(block.headerBytes),
  "header hash 0": toHex(ledger.block(0).headerHash),
  "header hash 1": toHex(ledger.block(1).headerHash),
  "header hash 2": toHex(block.headerHash),
};
const question = { subject: "user:bob", permission: "viewer", resource: "doc:a", timeMs: START_MS + 2500 };
const RECEIPT = ledger.prover.receipt({ height: 2, schema, question, closedMs: START_MS + 3000 });

describe("the test vectors of docs/proofs.md", () => {
  it("are what the code makes", () => {
    const entries = [...fenced("text").matchAll(/^(\S.*):\n((?: {2}.*\n)+)/gm)];
    expect(Object.fromEntries(entries.map(([, name, value]) => [name, value!.replace(/\s/g, "")]))).toEqual(VECTORS);
    expect(JSON.parse(fenced("json"))).toEqual(RECEIPT);
    expect(openReceipt(fenced("json"), new VaultKey(VECTORS["verifier key"])).claim.outcome).toBe("denied");
  });

  it("follow from the page's formulas, worked out in hex with none of that code", () => {
    const hash = (...parts: string[]) => createHash("sha256").update(parts.join(""), "hex").digest("hex");
    const bytes = (value: string) => (value.length / 2).toString(16).padStart(2, "0") + value;
    const text = (value: string) => bytes(hex(Buffer.from(value)));
    const [salt, seed] = [hex(filled(1)), hex(filled(5))];
    const object = (type: string, id: string) => text(type) + hash("30", salt, text(type), text(id));
    expect(VECTORS).toMatchObject({
      "schema value": hash("34", bytes(VECTORS["compiled schema"])),
      "second relationship key": `02${object("doc", "a")}${text("viewer")}01${object("doc", "b")}${text("viewer")}`,
      "entity key": `01${hash("31", salt, text("k"))}`,
      "entity value": hash("33", bytes(hash("32", seed, "02")), "01", bytes("76")),
      "state root 1": hash("10", "0008", "00", "0020", VECTORS["schema value"]),
      "header hash 2": hash("00", VECTORS["header 2"]),
    });

    const words = (line: string) => line.split(" ").map(text).join("");
    const operations = [
      `01${words("doc a viewer user ana ")}00`,
      `01${words("doc a viewer doc b viewer")}${bytes(VECTORS["second relationship value"])}`,
      `03${text("k")}01${bytes("76")}`,
    ];
    const commitments = operations.map((operation, index) =>
      hash("21", hash("20", seed, `0${index}`), bytes(operation)),
    );
    expect(VECTORS["transaction hash 2"]).toBe(hash("22", words("local request-2"), "03", ...commitments));
    expect(VECTORS["header 2"]).toContain(hash("23", "01", VECTORS["transaction hash 2"]) + VECTORS["state root 2"]);

    const claim = hash(
      "40",
      VECTORS["header hash 2"],
      words(`time ${RECEIPT.time} denied user:bob viewer doc:a `),
      "00",
    );
    const signed = `tallystick receipt 1\ntallystick/vlt_example\n${Buffer.from(claim, "hex").toString("base64")}\n`;
    const x = Buffer.from(ledger.verifierKey.slice(-44), "base64").subarray(1).toString("base64url");
    const publicKey = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
    expect(verify(null, Buffer.from(signed), publicKey, Buffer.from(RECEIPT.signature, "base64"))).toBe(true);
  });
});

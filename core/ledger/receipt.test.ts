import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { unlessRefused } from "../merkle/trie.fixture.js";
import { BAN, PROOF_INVALID, question, relationship, SCHEMA, START_MS, sampleLedger } from "./ledger.fixture.js";
import { openReceipt, type Receipt } from "./receipt.js";
import { VaultKey } from "./statements.js";
import { VaultVerifier } from "./verifier.js";

const ledger = sampleLedger();
ledger.write([BAN]);
const key = new VaultKey(ledger.verifierKey);
const verify = (receipt: unknown) => openReceipt(receipt, key).claim;

const asked = {
  ...question("user:bob", START_MS + 4000),
  context: { day: 3, note: ["é", null] },
  assume: [relationship("group:staff member user:eve", { expiresAt: "2031-01-01T01:00:00+01:00" })],
};
const closedMs = START_MS + 9000;
const NOW = ledger.prover.receipt({ height: 3, schema: SCHEMA, question: asked, closedMs });
const PAST = ledger.prover.receipt({
  height: 2,
  schema: SCHEMA,
  question: question("user:bob", START_MS + 2500),
  closedMs,
});
const AT_HEIGHT = ledger.receipt(question("user:cy"), 2);

describe("a receipt", () => {
  it("verifies from its JSON, and gives the whole claim", () => {
    expect(verify(`\ufeff${JSON.stringify(NOW, null, 2).replaceAll("\n", "\r\n")}`)).toEqual({
      vault: "vlt_sample",
      subject: "user:bob",
      permission: "view",
      resource: "document:plan",
      context: asked.context,
      assume: [relationship("group:staff member user:eve", { expiresAt: "2031-01-01T00:00:00Z" })],
      allowed: false,
      outcome: "denied",
      missing: [],
      height: 3,
      time: "2030-01-01T00:00:04.000Z",
      asOf: "time",
    });
    expect(verify(PAST)).toMatchObject({ allowed: true, height: 2, asOf: "time" });
    expect(verify(AT_HEIGHT)).toMatchObject({
      allowed: false,
      missing: ["day"],
      time: "2030-01-01T00:00:02.000Z",
      asOf: "height",
    });
  });

  it("is refused under another vault's key", () => {
    expect(() => openReceipt(NOW, new VaultKey(sampleLedger("another").verifierKey))).toThrow(/another key/);
  });

  it("is refused with a bit flipped in any byte of its file", () => {
    const file = Buffer.from(JSON.stringify(NOW));
    for (let offset = 0; offset < file.length; offset++) {
      const changed = Buffer.from(file);
      changed[offset]! ^= 1 << (offset % 8);
      expect(
        unlessRefused(() => verify(changed.toString())),
        `byte ${offset}`,
      ).toBeUndefined();
    }
  });

  it.each<[string, Partial<Receipt> | Record<string, unknown>]>([
    ["a time at which the answer was the same", { time: "2030-01-01T00:00:05.000Z" }],
    ["a time that is not closed", { time: "2030-01-01T00:00:09.000Z" }],
    ["another spelling of its time", { time: "2030-01-01T00:00:04Z" }],
    ["a context that gives the same answer", { context: {} }],
    ["its assumption dropped", { assume: [] }],
    ["a remark in an assumption", { assume: [{ ...NOW.assume[0], approved: true }] }],
    ["a question that its facts also answer", { permission: "banned", allowed: true, outcome: "allowed" }],
    ["the other answer", { allowed: true, outcome: "allowed" }],
    ["an earlier proof", { proof: PAST.proof, height: 2, allowed: true, outcome: "allowed" }],
    ["its facts cut short", { proof: btoa(atob(NOW.proof).slice(0, -34)) }],
    ["a field of its own", { approvedBy: "auditor" }],
  ])("is refused with %s", (_, change) => {
    expect(() => verify({ ...NOW, ...change })).toThrow(PROOF_INVALID);
  });

  it("is refused, even when signed, for a time at which its block was not the newest", () => {
    for (const [height, afterMs] of [
      [2, 3000],
      [2, 1999],
      [3, 9000],
    ] as const) {
      const lie = ledger.prover.receipt({
        height,
        schema: SCHEMA,
        question: question("user:bob", START_MS + afterMs),
        closedMs,
      });
      expect(() => verify(lie)).toThrow(/was the newest at the time/);
    }
    const lie = ledger.prover.receipt({ height: 2, schema: SCHEMA, question: question("user:bob") });
    expect(() => verify(lie)).toThrow(/"time" is not what its proof shows/);
  });

  it("fails only with ProofInvalid, whatever JSON stands in its fields", () => {
    const names = ["resource", "relation", "subject", "condition", "expiresAt"];
    const odd = fc.dictionary(fc.constantFrom(...names), fc.jsonValue()).map((part) => [{ ...NOW.assume[0], ...part }]);
    const value = fc.oneof(fc.jsonValue(), fc.constantFrom("\ud800", "+275760-09-13T00:00:00.000Z", undefined));
    const changes = fc.oneof(
      fc.tuple(fc.constantFrom(...Object.keys(NOW)), value),
      fc.tuple(fc.constant("assume"), odd),
    );
    const property = fc.property(changes, ([field, changed]) => {
      const opened = unlessRefused(() => verify({ ...NOW, [field]: changed }));
      if (opened !== undefined) expect(opened.result).toEqual(verify(NOW));
    });
    fc.assert(property, { seed: 9, numRuns: 600 });
    const deep = JSON.stringify(NOW).replace('"day":3', `"day":${"[".repeat(100_000)}${"]".repeat(100_000)}`);
    for (const other of [null, [], "", "{", 7, deep]) expect(() => verify(other)).toThrow(PROOF_INVALID);
  });

  it("names the remedy for a newer format", () => {
    expect(() => verify({ ...NOW, format: 2 })).toThrow(/Upgrade Tallystick/);
  });

  it("is taken by a client only for the question and the moment that it asked about", () => {
    const ticket = new VaultVerifier({ verifierKey: ledger.verifierKey, checkpoint: NOW.checkpoint }).begin();
    const open = (receipt: Receipt, wanted: Parameters<typeof ticket.openReceipt>[2]) =>
      ticket.openReceipt(JSON.stringify(receipt), ledger.prover.checkpointProof(ticket.known), wanted);
    expect(open(NOW, asked)).toEqual(NOW);
    expect(open(NOW, { ...asked, timeMs: undefined, nowMs: asked.timeMs })).toEqual(NOW);
    expect(() => open(NOW, { ...asked, timeMs: undefined, nowMs: asked.timeMs + 1 })).toThrow(/another time/);
    expect(() => open(NOW, { ...asked, context: {} })).toThrow(/another question/);
    expect(() => open(NOW, { ...asked, timeMs: asked.timeMs + 1 })).toThrow(/another time/);
    expect(() => open(PAST, { ...question("user:bob"), timeMs: undefined })).toThrow(/has reached 3/);
    expect(() => open(AT_HEIGHT, { ...question("user:cy"), timeMs: undefined, height: 1 })).toThrow(/not for block 1/);
  });
});

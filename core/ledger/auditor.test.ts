import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { toHex } from "../merkle/bytes.js";
import { damaged, unlessRefused } from "../merkle/trie.fixture.js";
import { parseRelationship } from "../schema/reference.js";
import { Auditor } from "./auditor.js";
import { decodeBlock, encodeBlock, encodeHeader, type Header, hashTransactions } from "./block.js";
import { BAN, emptyLedger, PROOF_INVALID, question, relationship, SCHEMA, sampleLedger } from "./ledger.fixture.js";
import type { MemoryLedger } from "./memory-ledger.js";
import { decodeTransaction, encodeTransaction, type Operation } from "./transaction.js";

const blocksOf = (ledger: MemoryLedger) =>
  Array.from({ length: ledger.height + 1 }, (_, height) => ledger.block(height).blockBytes);
const stateRootOf = (ledger: MemoryLedger) => toHex(ledger.block(ledger.height).state.root.hash);
const stage = (text: string): Operation => ({ kind: "stage", relationship: parseRelationship(relationship(text)) });

function audit(ledger: MemoryLedger, blocks = blocksOf(ledger), checkpoints = [ledger.prover.checkpoint()]) {
  const auditor = new Auditor(ledger.verifierKey, 500);
  for (const checkpoint of checkpoints) auditor.expect(checkpoint);
  for (const block of blocks) auditor.add(block);
  return auditor.finish();
}

const EVERY_KIND: Operation[] = [
  {
    kind: "write",
    relationship: parseRelationship({ ...BAN, condition: { name: "c" }, expiresAt: "1980-01-01T00:00:00Z" }),
  },
  { kind: "delete", relationship: parseRelationship(relationship("document:plan viewer group:staff#member")) },
  { kind: "setEntity", key: "clé", value: Uint8Array.of(0, 255), version: 2 ** 40 },
  { kind: "deleteEntity", key: "gone" },
  { kind: "deploySchema", version: 2, source: "text", compiled: Uint8Array.of(1, 0, 0) },
  { kind: "event", event: "restored" },
  { kind: "beginReplace" },
  { kind: "abortReplace" },
  { kind: "beginReplace" },
  stage("group:é member user:ana"),
  { kind: "commitReplace" },
];

describe("a transaction", () => {
  const transaction = { actor: "tok_1", requestId: "r", seed: new Uint8Array(32).fill(9), operations: EVERY_KIND };

  it("reads back with every kind of operation", () => {
    expect(decodeTransaction(encodeTransaction(transaction))).toEqual(transaction);
  });

  it("has one spelling, and fails only with ProofInvalid when damaged", () => {
    const property = fc.property(damaged(encodeTransaction(transaction)), (bytes) => {
      const decoded = unlessRefused(() => decodeTransaction(bytes));
      if (decoded !== undefined) expect(Buffer.compare(encodeTransaction(decoded.result), bytes)).toBe(0);
    });
    fc.assert(property, { seed: 10, numRuns: 3000 });
  });
});

describe("a vault's state", () => {
  it("has a root that does not depend on the order of writes, or on what was deleted", () => {
    const all = ["a", "b", "c"].flatMap((id) =>
      ["user:1", "user:2", "group:a#member"].map((subject) => relationship(`group:${id} member ${subject}`)),
    );
    const property = fc.property(fc.shuffledSubarray(all), fc.shuffledSubarray(all), (wanted, passing) => {
      const [direct, roundabout] = [emptyLedger(), emptyLedger()];
      direct.write(wanted);
      roundabout.write(passing);
      for (const each of wanted.toReversed()) roundabout.write([each]);
      roundabout.delete(passing.filter((each) => !wanted.includes(each)));
      expect(stateRootOf(roundabout)).toBe(stateRootOf(direct));
    });
    fc.assert(property, { seed: 11, numRuns: 30 });
  });

  it("shows nothing of a replacing import until all of it appears in one block", () => {
    const [ledger, expected] = [sampleLedger(), emptyLedger()];
    const before = stateRootOf(ledger);
    ledger.commit([{ kind: "beginReplace" }, stage("document:plan viewer user:eve")]);
    ledger.commit([stage("document:plan viewer user:fay")]);
    expect(stateRootOf(ledger)).toBe(before);
    ledger.commit([{ kind: "commitReplace" }]);
    expected.deploy(SCHEMA);
    expected.write(["eve", "fay"].map((id) => relationship(`document:plan viewer user:${id}`)));
    expect(stateRootOf(ledger)).toBe(stateRootOf(expected));
    expect(ledger.decide(question("user:ana")).outcome).toBe("denied");
    expect(audit(ledger).blocks).toBe(6);
  });
});

describe("an audit", () => {
  it("replays every kind of operation, and passes each checkpoint on the way", () => {
    const ledger = sampleLedger();
    const checkpoints = EVERY_KIND.map((operation) => {
      ledger.commit([operation]);
      return ledger.prover.checkpoint();
    });
    const summary = audit(ledger, blocksOf(ledger), checkpoints);
    expect(summary).toEqual({ blocks: 14, transactions: 14, operations: 18, stateRoot: stateRootOf(ledger) });
  });

  it.each<[string, Partial<Header>, Operation[] | undefined, RegExp]>([
    ["a state that no transaction explains", {}, [], /does not follow from its transactions/],
    ["a changed salt", { salt: new Uint8Array(32) }, undefined, /changes the vault's salt/],
    ["time that runs backwards", { timeMs: 1 }, undefined, /earlier time/],
    ["a broken link", { previous: "x".repeat(32) }, undefined, /history was altered/],
    ["a replacement that was never begun", {}, [{ kind: "commitReplace" }], /never begun/],
    ["a block that the vault did not sign", { timeMs: 2 ** 42 }, undefined, /was rewritten/],
  ])("catches %s", (_, change, operations, message) => {
    const ledger = sampleLedger();
    const { header, transactions } = decodeBlock(ledger.block(2).blockBytes);
    const encoded = transactions.map((each) =>
      encodeTransaction({ ...each, operations: operations ?? each.operations }),
    );
    const forged = encodeBlock(
      encodeHeader({ ...header, ...change, transactionsRoot: hashTransactions(encoded) }),
      encoded,
    );
    expect(() => audit(ledger, blocksOf(ledger).with(2, forged))).toThrow(message);
  });

  it("catches a history that is cut short, starts late or is vouched for by nothing", () => {
    const ledger = sampleLedger();
    expect(() => audit(ledger, blocksOf(ledger).slice(0, 2))).toThrow(/rolled back/);
    expect(() => audit(ledger, blocksOf(ledger).slice(1))).toThrow(PROOF_INVALID);
    expect(() => audit(ledger, blocksOf(ledger), [])).toThrow(PROOF_INVALID);
  });
});

import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { damaged, unlessRefused, withEachBitFlipped } from "../merkle/trie.fixture.js";
import { compileSchema } from "../schema/compile.js";
import { parseRelationship } from "../schema/reference.js";
import { decodeBlock } from "./block.js";
import { BAN, PROOF_INVALID, question, relationship, replyTo, START_MS, sampleLedger } from "./ledger.fixture.js";
import type { MemoryLedger } from "./memory-ledger.js";
import { entityBlinding } from "./transaction.js";
import { type Position, StaleSessionError, VaultVerifier } from "./verifier.js";

const clientOf = (ledger: MemoryLedger) => new VaultVerifier({ verifierKey: ledger.verifierKey });
const [ANA, BOB] = [question("user:ana"), question("user:bob")];

function ask(client: VaultVerifier, ledger: MemoryLedger, asked = BOB) {
  const ticket = client.begin();
  return ticket.open(replyTo(ledger, ticket.known, asked)).decide(asked).outcome;
}

function bannedLedger() {
  const ledger = sampleLedger();
  ledger.write([BAN]);
  return ledger;
}

describe("a verified decision", () => {
  it("follows writes and schemas, and leaves out what the client holds", () => {
    const ledger = sampleLedger();
    const client = clientOf(ledger);
    expect(ask(client, ledger)).toBe("allowed");
    expect(replyTo(ledger, client.begin().known, BOB).length).toBeLessThan(50);
    ledger.write([BAN]);
    expect(ask(client, ledger)).toBe("denied");
    ledger.deploy(
      compileSchema("type document { relation viewer: user\n relation banned: user\n permission view = banned }"),
    );
    expect(ask(client, ledger)).toBe("allowed");
    expect(client.checkpoint?.size).toBe(5);
  });

  it("honours conditions and expiry", () => {
    const ledger = sampleLedger();
    expect(ledger.decide(question("user:cy"))).toEqual({ outcome: "conditional", missing: ["day"] });
    expect(ledger.decide({ ...question("user:cy"), context: { day: 6, last: 7 } }).outcome).toBe("denied");
    expect(ledger.decide(question("user:di", START_MS + 29_999)).outcome).toBe("allowed");
    expect(ledger.decide(question("user:di", START_MS + 30_000)).outcome).toBe("denied");
  });

  it("heals when a reply is lost", () => {
    const ledger = sampleLedger();
    const client = clientOf(ledger);
    replyTo(ledger, client.begin().known, BOB);
    expect(() => ask(client, ledger)).toThrow(StaleSessionError);
    expect(ask(client, ledger)).toBe("allowed");
  });

  it("does not change, or fail in any other way than ProofInvalid, when its proof is damaged", () => {
    const ledger = bannedLedger();
    const client = clientOf(ledger);
    ask(client, ledger);
    const decide = (proof: Uint8Array) => unlessRefused(() => client.begin({ whole: true }).open(proof).decide(BOB));
    const proof = replyTo(ledger, client.begin({ whole: true }).known, BOB);
    expect(decide(proof)?.result.outcome).toBe("denied");
    for (const changed of withEachBitFlipped(proof)) expect(decide(changed)).toBeUndefined();
    const property = fc.property(
      damaged(proof),
      (changed) => (decide(changed)?.result.outcome ?? "denied") === "denied",
    );
    fc.assert(property, { seed: 7, numRuns: 1000 });
  });
});

describe("a node that lies", () => {
  it("cannot hide a ban", () => {
    const ledger = bannedLedger();
    const ticket = clientOf(ledger).begin({ whole: true });
    const draft = ledger.prover.draft(ledger.height);
    draft.everyRelationship({ type: "document", id: "plan" }, "viewer");
    draft.everyRelationship({ type: "group", id: "staff" });
    const state = ticket.open(draft.finish({ known: ticket.known, session: 0, schema: true }));
    expect(() => state.decide(BOB)).toThrow(/leaves out a fact/);
  });

  it("cannot pass off the proof of another question, vault or height", () => {
    const ledger = bannedLedger();
    const ticket = clientOf(ledger).begin({ whole: true });
    const refused = (proof: Uint8Array, position?: Position) =>
      expect(() => ticket.open(proof, position).decide(BOB)).toThrow(PROOF_INVALID);
    refused(replyTo(ledger, ticket.known, ANA));
    refused(replyTo(sampleLedger("another"), ticket.known, BOB));
    refused(replyTo(ledger, ticket.known, BOB), { height: 2 });
    refused(replyTo(ledger, ticket.known, BOB), { atLeast: 4 });
  });

  it("cannot answer for now from a block before the client's checkpoint", () => {
    const ledger = bannedLedger();
    const client = clientOf(ledger);
    ask(client, ledger);
    const ticket = client.begin({ whole: true });
    const past = replyTo(ledger, ticket.known, BOB, { height: 2 });
    expect(ticket.open(past, { height: 2 }).decide(BOB).outcome).toBe("allowed");
    expect(() => ticket.open(past)).toThrow(/has reached 3/);
  });

  it("must show that its block was the newest at the time asked about", () => {
    const ledger = bannedLedger();
    const ticket = clientOf(ledger).begin({ whole: true });
    const opens = (afterMs: number, reply: { height: number; closedMs?: number }) =>
      unlessRefused(() => ticket.open(replyTo(ledger, ticket.known, BOB, reply), { timeMs: START_MS + afterMs })) !==
      undefined;
    const closedMs = START_MS + 5000;
    expect([1999, 2000, 2999, 3000].map((ms) => opens(ms, { height: 2, closedMs }))).toEqual([
      false,
      true,
      true,
      false,
    ]);
    expect([2999, 3000, 4999, 5000].map((ms) => opens(ms, { height: 3, closedMs }))).toEqual([
      false,
      true,
      true,
      false,
    ]);
    expect(opens(2500, { height: 2 })).toBe(false);
  });

  it("cannot add a block at a time that it has signed as closed", () => {
    const ledger = sampleLedger();
    const client = clientOf(ledger);
    const ticket = client.begin();
    ticket.open(replyTo(ledger, ticket.known, BOB, { closedMs: START_MS + 3001 }), { timeMs: START_MS + 3000 });
    ledger.write([BAN]);
    expect(() => ask(client, ledger)).toThrow(/signed as closed after block 2/);
  });

  it("cannot roll back, and a restore from an older backup looks the same", () => {
    const client = clientOf(sampleLedger());
    ask(client, bannedLedger());
    expect(() => ask(client, sampleLedger())).toThrow(/rolled back, or restored/);
    const restarted = new VaultVerifier({
      verifierKey: sampleLedger().verifierKey,
      checkpoint: client.checkpoint?.text,
    });
    expect(() => ask(restarted, sampleLedger())).toThrow(/rolled back/);
  });

  it.each([1, 2, 5])("cannot fork, with %i blocks on the other branch", (blocks) => {
    const client = clientOf(sampleLedger());
    ask(client, bannedLedger(), ANA);
    const fork = sampleLedger();
    for (let count = 0; count < blocks; count++) fork.commit([]);
    expect(() => ask(client, fork, ANA)).toThrow(/forked/);
  });

  it.each(["first", "last"])("cannot fork between calls in flight, when the longer branch answers %s", (order) => {
    const [short, long] = [bannedLedger(), sampleLedger()];
    const client = clientOf(long);
    ask(client, long);
    for (let count = 0; count < 3; count++) long.commit([]);
    const ticket = client.begin({ whole: true });
    for (const ledger of order === "first" ? [long, short] : [short, long])
      ticket.open(replyTo(ledger, ticket.known, BOB));
    expect(() => ask(client, long)).toThrow(/forked/);
  });
});

describe("honest replies that arrive late", () => {
  it("raise no alarm, in any order", () => {
    const property = fc.property(fc.array(fc.tuple(fc.nat(2), fc.nat()), { minLength: 40 }), (steps) => {
      const ledger = sampleLedger();
      const client = clientOf(ledger);
      const inFlight: (() => string)[] = [];
      for (const [step, choice] of steps) {
        if (step === 0) ledger.commit([]);
        if (step === 1) {
          const ticket = client.begin({ whole: true });
          const proof = replyTo(ledger, ticket.known, BOB);
          inFlight.push(() => ticket.open(proof).decide(BOB).outcome);
        }
        if (step === 2) {
          for (const arrive of inFlight.splice(choice % inFlight.length, 1)) expect(arrive()).toBe("allowed");
        }
      }
      expect(ask(client, ledger)).toBe("allowed");
    });
    fc.assert(property, { seed: 8, numRuns: 30 });
  });
});

describe("a verified read", () => {
  function read(ledger: MemoryLedger, prove: (draft: ReturnType<MemoryLedger["prover"]["draft"]>) => void) {
    const ticket = clientOf(ledger).begin({ whole: true });
    const draft = ledger.prover.draft(ledger.height);
    prove(draft);
    return ticket.open(draft.finish({ known: ticket.known, session: 0, schema: false }));
  }

  it("binds an entity's key, value, version and absence", () => {
    const ledger = sampleLedger();
    const value = Uint8Array.of(1);
    const height = ledger.commit([{ kind: "setEntity", key: "a", value, version: 1 }]);
    const { seed } = decodeBlock(ledger.block(height).blockBytes).transactions[0]!;
    const opening = { value, version: 1, blinding: entityBlinding(seed, 0) };
    const state = read(ledger, (draft) => ["a", "b"].map((key) => draft.entity(key)));
    state.entity("a", opening);
    state.entity("b", undefined);
    for (const lie of [undefined, { ...opening, version: 2 }, { ...opening, value: Uint8Array.of(2) }]) {
      expect(() => state.entity("a", lie)).toThrow(PROOF_INVALID);
    }
    expect(() => state.entity("b", opening)).toThrow(PROOF_INVALID);
  });

  it("catches a relationship that is invented, altered, repeated or left out", () => {
    const ana = relationship("group:staff member user:ana");
    const bob = relationship("group:staff member user:bob");
    const state = read(sampleLedger(), (draft) => draft.everyRelationship({ type: "group", id: "staff" }));
    state.relationships([ana, bob], { resource: "group:staff" });
    state.relationships([ana]);
    for (const lie of [
      [ana],
      [ana, ana, bob],
      [ana, { ...bob, expiresAt: "2031-01-01T00:00:00Z" }],
      [ana, bob, { ...bob, subject: "user:eve" }],
    ]) {
      expect(() => state.relationships(lie, { resource: "group:staff", relation: "member" })).toThrow(PROOF_INVALID);
    }
  });

  it("catches a block that is dropped, swapped or altered", () => {
    const ledger = bannedLedger();
    const blocks = [1, 2, 3].map((height) => ledger.block(height).blockBytes) as [Uint8Array, Uint8Array, Uint8Array];
    const state = read(ledger, () => {});
    expect(state.blocks(blocks, 1)[2]?.transactions[0]?.operations).toEqual([
      { kind: "write", relationship: parseRelationship(BAN) },
    ]);
    const foreign = sampleLedger("another").block(2).blockBytes;
    for (const lie of [[], blocks.slice(1), blocks.slice(0, 2), [blocks[0], blocks[2]], blocks.with(1, foreign)]) {
      expect(() => state.blocks(lie, 1)).toThrow(PROOF_INVALID);
    }
    for (const changed of withEachBitFlipped(blocks[2]))
      expect(unlessRefused(() => state.blocks([changed], 3))).toBeUndefined();
  });

  it("names no other object than those of its question", () => {
    const ledger = bannedLedger();
    const proof = Buffer.from(replyTo(ledger, new Uint8Array(), ANA));
    expect(proof.includes("group")).toBe(true);
    for (const id of ["staff", "plan", "bob"]) expect(proof.includes(id)).toBe(false);
  });
});

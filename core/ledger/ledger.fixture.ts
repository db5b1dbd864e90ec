import { createHash } from "node:crypto";
import { expect } from "vitest";
import { check } from "../engine/check.js";
import type { Question } from "../engine/question.js";
import type { Relationship } from "../relationship.js";
import { compileSchema } from "../schema/compile.js";
import { MemoryLedger } from "./memory-ledger.js";

export const START_MS = Date.parse("2030-01-01T00:00:00Z");
export const PROOF_INVALID = expect.objectContaining({ kind: "ProofInvalid" });

export const SCHEMA = compileSchema(`
type group { relation member: user }
type document {
  relation viewer: user | group#member | user with weekday
  relation banned: user
  permission view = viewer - banned
}
condition weekday(day: int, last: int) { day <= last }`);

export function relationship(text: string, rest: Partial<Relationship> = {}): Relationship {
  const [resource, relation, subject] = text.split(" ") as [string, string, string];
  return { resource, relation, subject, ...rest };
}

export const BAN = relationship("document:plan banned user:bob");

export function question(subject: string, timeMs = START_MS + 60_000): Question {
  return { subject, permission: "view", resource: "document:plan", timeMs };
}

/** Ledgers with one name have the same keys and, given the same writes, the same blocks, a second apart. */
export function emptyLedger(name = "sample"): MemoryLedger {
  let [draws, blocks] = [0, 0];
  return new MemoryLedger({
    vault: "vlt_sample",
    random: () => createHash("sha256").update(`${name} ${draws++}`).digest(),
    nowMs: () => START_MS + 1000 * blocks++,
  });
}

/** Three blocks: the creation, the schema, and a document that Ana and Bob view through a group. */
export function sampleLedger(name?: string): MemoryLedger {
  const ledger = emptyLedger(name);
  ledger.deploy(SCHEMA);
  ledger.write([
    relationship("document:plan viewer group:staff#member"),
    relationship("group:staff member user:ana"),
    relationship("group:staff member user:bob"),
    relationship("document:plan viewer user:cy", { condition: { name: "weekday", context: { last: 5 } } }),
    relationship("document:plan viewer user:di", { expiresAt: "2030-01-01T00:00:30Z" }),
  ]);
  return ledger;
}

/** What an honest node replies to a check. */
export function replyTo(
  ledger: MemoryLedger,
  known: Uint8Array,
  asked: Question,
  { height = ledger.height, closedMs }: { height?: number; closedMs?: number } = {},
): Uint8Array {
  const draft = ledger.prover.draft(height);
  check(SCHEMA, draft.facts, asked);
  return draft.finish({ known, session: 1, schema: true, closedMs });
}

import type { Decision, Outcome, Question } from "../engine/question.js";
import { DOMAIN, type Hash } from "../merkle/bytes.js";
import { Writer } from "../merkle/encoding.js";
import type { Context, Relationship } from "../relationship.js";
import { canonicalContext, parseContext } from "../schema/context.js";
import { parseRelationship, toRelationship } from "../schema/reference.js";
import { writeRelationship } from "./transaction.js";

export const RECEIPT_FORMAT = 1;

/** What a receipt proves. */
export interface Claim {
  /** `vlt_…` */
  vault: string;
  subject: string;
  permission: string;
  resource: string;
  /** The asker's word, as is `assume`: the vault does not vouch for either. */
  context: Context;
  assume: Relationship[];
  allowed: boolean;
  outcome: Outcome;
  /** The parameters that a conditional answer waits for. */
  missing: string[];
  /** The block whose state answered. */
  height: number;
  /** When the question was evaluated, in RFC 3339. */
  time: string;
  /** With "time", that block is proven to have been the newest at `time`. With "height", `time` is the block's own. */
  asOf: "height" | "time";
}

/** One decision, and all that is needed to verify it with the vault's verifier key alone. Plain JSON. */
export interface Receipt extends Claim {
  format: number;
  checkpoint: string;
  proof: string;
  signature: string;
}

/** Each part comes out in its one canonical spelling. */
export function makeClaim(
  parts: Pick<Claim, "vault" | "height" | "asOf"> & { question: Question; decision: Decision },
): Claim {
  const { question, decision } = parts;
  return {
    vault: parts.vault,
    subject: question.subject,
    permission: question.permission,
    resource: question.resource,
    context: parseContext(canonicalContext(question.context)),
    assume: (question.assume ?? []).map((relationship) => toRelationship(parseRelationship(relationship))),
    allowed: decision.outcome === "allowed",
    outcome: decision.outcome,
    missing: [...decision.missing],
    height: parts.height,
    time: new Date(question.timeMs).toISOString(),
    asOf: parts.asOf,
  };
}

/**
 * The vault signs this. The answer needs no signature, but the same facts often answer other questions too, and without
 * one the holder could turn a receipt into one for a question that was never asked.
 */
export function hashClaim(claim: Claim, headerHash: Hash): Hash {
  const output = new Writer(512).byte(DOMAIN.claim).latin1(headerHash);
  output.text(claim.asOf).text(claim.time).text(claim.outcome);
  return writeQuestion(output, claim).digest();
}

export function sameQuestion(one: Omit<Question, "timeMs">, other: Omit<Question, "timeMs">): boolean {
  return writeQuestion(new Writer(), one).toLatin1() === writeQuestion(new Writer(), other).toLatin1();
}

function writeQuestion(output: Writer, question: Omit<Question, "timeMs">): Writer {
  const { assume = [] } = question;
  output.text(question.subject).text(question.permission).text(question.resource);
  output.text(canonicalContext(question.context)).number(assume.length);
  for (const relationship of assume) writeRelationship(output, parseRelationship(relationship));
  return output;
}

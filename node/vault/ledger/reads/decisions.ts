import { check } from "../../../../core/engine/check.js";
import { explain } from "../../../../core/engine/explain.js";
import type { Circumstances, Question } from "../../../../core/engine/question.js";
import { LIMITS } from "../../../../core/limits.js";
import * as wire from "../../../../proto/generated/tallystick/v1/vault.js";
import type { ReadResult, SlicedRead } from "../../ledger-contract.js";
import { atPosition, DECISIONS, NO_BYTES, requireAtMost } from "../wire.js";
import { atMoment, beginProof, liveTimeMs, type Pinned, type Read } from "./pin.js";
import { type Asking, knownUnlessSimulated, premisesOf } from "./premises.js";

export function readCheck(read: Read, request: wire.CheckRequest): ReadResult {
  return atMoment(read, request, (pinned) => {
    const { schema, index, circumstances, finish } = beginDecisions(read, pinned, request);
    const { outcome, missing } = check(schema, index, questionOf(request, circumstances));
    const answer = { decision: DECISIONS[outcome], height: pinned.snapshot.height, missing: [...missing] };
    return { response: wire.CheckResponse.encode({ ...answer, proof: finish() }).finish() };
  });
}

export function readCheckBatch(read: Read, request: wire.CheckBatchRequest): ReadResult {
  const { questions } = request;
  requireAtMost(questions.length, LIMITS.checksPerBatch, "checks in one batch");
  return atMoment(read, request, (pinned) => {
    const { schema, index, circumstances, finish } = beginDecisions(read, pinned, request);
    function* slices(): SlicedRead {
      const decisions: wire.Decision[] = [];
      for (const [position, question] of questions.entries()) {
        try {
          decisions.push(DECISIONS[check(schema, index, questionOf(question, circumstances)).outcome]);
        } catch (error) {
          throw atPosition(error, "Check", position, questions.length);
        }
        yield;
      }
      return wire.CheckBatchResponse.encode({ decisions, height: pinned.snapshot.height, proof: finish() }).finish();
    }
    return { slices: slices() };
  });
}

export function readExplanation(read: Read, request: wire.ExplainRequest): ReadResult {
  return atMoment(read, request, (pinned) => {
    const { schema, index, circumstances, finish } = beginDecisions(read, pinned, request);
    const question = questionOf(request, circumstances);
    // The proof holds what the check reads. An explanation looks further, at facts that the answer does not need.
    const decision = DECISIONS[check(schema, index, question).outcome];
    const explanation = JSON.stringify(explain(schema, premisesOf(read.vault, pinned, request).index, question));
    const answer = { decision, height: pinned.snapshot.height, explanation };
    return { response: wire.ExplainResponse.encode({ ...answer, proof: finish() }).finish() };
  });
}

export function readReceipt(read: Read, request: wire.ProveRequest): ReadResult {
  const { vault } = read;
  const isLive = request.at?.height === undefined && request.at?.timeMs === undefined;
  return atMoment(read, isLive ? { at: { timeMs: presentMs(read, request.nowMs) } } : request, (pinned) => {
    const { schema, circumstances } = premisesOf(vault, pinned, request);
    const question = questionOf(request, circumstances);
    const receipt = vault.prover.receipt({
      height: pinned.snapshot.height,
      schema,
      question,
      closedMs: pinned.closedMs,
    });
    const proof = vault.prover.checkpointProof(request.known ?? NO_BYTES);
    return { response: wire.ProveResponse.encode({ receipt: JSON.stringify(receipt), proof }).finish() };
  });
}

/** When each call for a receipt of the present was first seen. */
const firstAskedMs = new WeakMap<object, number>();

/** The call is repeated once the clock has passed this time, and must then ask about the same one, or wait for ever. */
function presentMs({ vault, call }: Read, nowMs: number): number {
  const timeMs = firstAskedMs.get(call) ?? liveTimeMs(vault.head, nowMs);
  firstAskedMs.set(call, timeMs);
  return timeMs;
}

function beginDecisions(read: Read, pinned: Pinned, request: Asking) {
  const proof = beginProof(read, pinned, knownUnlessSimulated(request));
  return {
    ...premisesOf(read.vault, pinned, request, proof.draft?.facts),
    finish: () => proof.finish({ schema: true }),
  };
}

function questionOf({ subject, permission, resource }: wire.Question, circumstances: Circumstances): Question {
  return { subject, permission, resource, ...circumstances };
}

import { TallystickError } from "../errors.js";
import { LIMITS } from "../limits.js";
import { canonicalContext, parseContext } from "../schema/context.js";
import type { Schema } from "../schema/model.js";
import { type ParsedRelationship, type ParsedSubject, WILDCARD } from "../schema/reference.js";
import { validateRelationship } from "../schema/validate-relationship.js";
import { Evaluator } from "./evaluator.js";
import type { Facts } from "./facts.js";
import { graphOf } from "./graph.js";
import { Judge } from "./judge.js";
import { planFor } from "./plan.js";
import type { Circumstances } from "./question.js";

/** One that has expired is left out, so that it cannot hide a stored relationship such as a ban. */
export function assumedIn(schema: Schema, { assume = [], timeMs }: Circumstances): ParsedRelationship[] {
  if (!Array.isArray(assume)) throw new TallystickError("InvalidArgument", "assume must be an array of relationships.");
  if (assume.length > LIMITS.assumedRelationships) {
    const message = `A question may assume ${LIMITS.assumedRelationships} relationships. Write the others.`;
    throw new TallystickError("LimitExceeded", message);
  }
  return assume
    .map((relationship) => validateRelationship(schema, relationship))
    .filter(({ expiresAtMs }) => expiresAtMs === undefined || expiresAtMs > timeMs);
}

/** The context goes through its canonical text, so that the asker evaluates exactly what the server received. */
export function judgeFor(schema: Schema, facts: Facts, { context, timeMs }: Circumstances): Judge {
  if (!Number.isFinite(timeMs)) {
    throw new TallystickError("InvalidArgument", "The time of a question must be a number.");
  }
  return new Judge(schema, facts, parseContext(canonicalContext(context)), timeMs);
}

export function evaluatorFor(judge: Judge, { type, id, relation }: ParsedSubject): Evaluator {
  const plan = planFor(graphOf(judge.schema), type, relation);
  return new Evaluator(judge, plan, { type, key: judge.facts.objectKey(type, id), relation }, id === WILDCARD);
}

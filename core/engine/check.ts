import type { Schema } from "../schema/model.js";
import { parseName, parseObject, parseSubject } from "../schema/reference.js";
import { assumedIn, evaluatorFor, judgeFor } from "./circumstances.js";
import type { Facts } from "./facts.js";
import { graphOf } from "./graph.js";
import { overlayFacts } from "./overlay.js";
import type { Decision, Question } from "./question.js";
import { toDecision } from "./verdict.js";

/** Pure: the same schema, state and question read the same facts in the same order, and give the same decision. */
export function check(schema: Schema, facts: Facts, question: Question): Decision {
  const resource = parseObject(question.resource);
  const subject = parseSubject(question.subject);
  const node = graphOf(schema).require(resource.type, parseName(question.permission, "permission"));
  const known = question.assume === undefined ? facts : overlayFacts(facts, { add: assumedIn(schema, question) });
  const evaluator = evaluatorFor(judgeFor(schema, known, question), subject);
  return toDecision(evaluator.decide(node, facts.objectKey(resource.type, resource.id)));
}

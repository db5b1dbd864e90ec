import type { Rule, Schema } from "../schema/model.js";
import { printRule } from "../schema/print.js";
import { parseName, parseObject, parseSubject } from "../schema/reference.js";
import { assumedIn, evaluatorFor, judgeFor } from "./circumstances.js";
import type { Evaluator } from "./evaluator.js";
import type { Facts, Namer, ObjectKey } from "./facts.js";
import { graphOf, type Node } from "./graph.js";
import { objectsOf, overlayFacts, overlayNamer } from "./overlay.js";
import type { Explanation, Question } from "./question.js";
import { toDecision } from "./verdict.js";
import { type Witness, WitnessSearch } from "./witness.js";

/** The decision of `check`, and why. It does not depend on the vault's salt or on the order of writes. */
export function explain(schema: Schema, facts: Facts & Namer, question: Question): Explanation {
  const resource = parseObject(question.resource);
  const subject = parseSubject(question.subject);
  const node = graphOf(schema).require(resource.type, parseName(question.permission, "permission"));
  const assumed = assumedIn(schema, question);
  const evaluator = evaluatorFor(judgeFor(schema, overlayFacts(facts, { add: assumed }), question), subject);
  const key = facts.objectKey(resource.type, resource.id);
  const { outcome, missing } = toDecision(evaluator.decide(node, key));

  evaluator.renewLimits();
  const namer = overlayNamer(facts, [resource, subject, ...objectsOf(assumed)]);
  const witness = new WitnessSearch(evaluator, namer, outcome).find({ kind: "member", node }, key);
  const grants = flatten(witness === undefined ? [] : [witness]);
  const allowed = outcome === "allowed";
  return {
    allowed,
    outcome,
    path: termsTried(evaluator, node, node.member.rule, key),
    matchedRule: allowed ? `${node.name}: ${printRule(node.member.rule, node.name)}` : null,
    relationships: relationshipsOf(grants),
    blockedBy: relationshipsOf(flatten(grants.flatMap(({ blockers }) => blockers ?? []))),
    missing: [...missing],
  };
}

function termsTried(evaluator: Evaluator, node: Node, rule: Rule, key: ObjectKey): string[] {
  if (!("operands" in rule)) return [printRule(rule, node.name)];
  const deciding = rule.operands.findIndex((operand, position) => {
    const decidesIfTrue = rule.kind === "union" || (rule.kind === "exclusion" && position > 0);
    return evaluator.decideStep(evaluator.plan.compile(node, operand), key) === decidesIfTrue;
  });
  const tried = deciding < 0 ? rule.operands : rule.operands.slice(0, deciding + 1);
  return tried.flatMap((operand) => termsTried(evaluator, node, operand, key));
}

/** Depth first, each once. */
function flatten(roots: readonly Witness[]): Witness[] {
  const seen = new Set<Witness>();
  const stack = roots.toReversed();
  for (let witness = stack.pop(); witness !== undefined; witness = stack.pop()) {
    if (seen.has(witness)) continue;
    seen.add(witness);
    for (const reason of witness.because?.toReversed() ?? []) stack.push(reason);
  }
  return [...seen];
}

function relationshipsOf(witnesses: readonly Witness[]): string[] {
  return [...new Set(witnesses.flatMap(({ relationship }) => relationship ?? []))];
}

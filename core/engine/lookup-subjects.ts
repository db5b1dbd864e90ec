import { TallystickError } from "../errors.js";
import type { Schema } from "../schema/model.js";
import { parseName, parseObject } from "../schema/reference.js";
import { assumedIn, judgeFor } from "./circumstances.js";
import { Evaluator } from "./evaluator.js";
import type { Index, SubjectRef } from "./facts.js";
import { type Graph, graphOf } from "./graph.js";
import { overlayIndex, overlayNamer } from "./overlay.js";
import { type Plan, planFor } from "./plan.js";
import type { Decision, Found, Lookup, SubjectsQuery } from "./question.js";
import { type Candidate, SubjectWalk } from "./subject-walk.js";
import { toDecision } from "./verdict.js";

/** A wildcard and its exceptions travel as one item. */
export const MAX_WILDCARD_EXCEPTIONS = 10_000;

/**
 * The subjects that have a permission on a resource. A walk finds everyone who is named under it, and the evaluator
 * decides each. Wildcards come last, each with the subjects that it does not cover.
 */
export function* lookupSubjects(schema: Schema, stored: Index, query: SubjectsQuery, after = 0): Lookup {
  const graph = graphOf(schema);
  const resource = parseObject(query.resource);
  const node = graph.require(resource.type, parseName(query.permission, "permission"));
  const index = overlayIndex(stored, { add: assumedIn(schema, query) });
  const namer = overlayNamer(index, [resource]);
  const judge = judgeFor(schema, index, query);
  const key = index.objectKey(resource.type, resource.id);
  const walk = new SubjectWalk(index, judge, graph, planOf(graph, query.subjectType));

  function decide({ subject, wildcard, has }: Candidate): Decision {
    const evaluator = new Evaluator(judge, planFor(graph, subject.type, subject.relation), subject, wildcard);
    if (has !== undefined) evaluator.grant(has.node, has.key);
    return toDecision(evaluator.decide(node, key));
  }

  function nameOf({ key, relation }: SubjectRef): string {
    return relation === undefined ? namer.nameOf(key) : `${namer.nameOf(key)}#${relation}`;
  }

  let position = 0;
  function item(subject: SubjectRef, { outcome, missing }: Decision, excluded: string[] = []): Found | undefined {
    return outcome === "denied" ? undefined : { name: nameOf(subject), outcome, missing, excluded, position };
  }

  const wildcards = new Map<string, { subject: SubjectRef; decision: Decision; excluded: string[] }>();
  /** Those who may turn out to be exceptions to a wildcard. */
  const doubtful: Candidate[] = [];
  const hasWildcards = graph.nodes.some(({ member }) => member.subjects.some(({ wildcard }) => wildcard));

  for (const candidate of walk.granted({ node, key })) {
    if (candidate?.wildcard) {
      wildcards.set(candidate.subject.type, { subject: candidate.subject, decision: decide(candidate), excluded: [] });
    }
    if (candidate === undefined || candidate.wildcard) {
      yield;
      continue;
    }
    const decision = ++position > after ? decide(candidate) : undefined;
    if (hasWildcards && decision?.outcome !== "allowed") doubtful.push(candidate);
    yield decision && item(candidate.subject, decision);
  }
  if (wildcards.size === 0) return;

  /** The subject's decision, where it differs from that of its wildcard. */
  function compareWithWildcard(candidate: Candidate): Decision | undefined {
    const wildcard = wildcards.get(candidate.subject.type);
    if (wildcard === undefined || candidate.wildcard) return undefined;
    const decision = decide(candidate);
    if (decision.outcome === wildcard.decision.outcome) return undefined;
    const fallsShort = decision.outcome === "denied" || wildcard.decision.outcome === "allowed";
    if (fallsShort && wildcard.excluded.push(nameOf(candidate.subject)) > MAX_WILDCARD_EXCEPTIONS) {
      const message = `A wildcard has more than ${MAX_WILDCARD_EXCEPTIONS} exceptions. Check subjects one by one.`;
      throw new TallystickError("LimitExceeded", message);
    }
    return decision;
  }

  for (const candidate of doubtful) {
    compareWithWildcard(candidate);
    yield;
  }
  for (const candidate of walk.excluded()) {
    const decision = candidate && compareWithWildcard(candidate);
    yield candidate && decision && ++position > after ? item(candidate.subject, decision) : undefined;
  }
  for (const { subject, decision, excluded } of wildcards.values()) {
    if (++position > after) yield item(subject, decision, excluded.sort());
  }
}

function planOf(graph: Graph, subjectType: string | undefined): Plan | undefined {
  if (subjectType === undefined || subjectType === "") return undefined;
  const hash = subjectType.indexOf("#");
  if (hash < 0) return planFor(graph, parseName(subjectType, "type"), undefined);
  return planFor(
    graph,
    parseName(subjectType.slice(0, hash), "type"),
    parseName(subjectType.slice(hash + 1), "relation"),
  );
}

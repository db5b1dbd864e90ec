import type { Schema } from "../schema/model.js";
import { parseName, parseSubject } from "../schema/reference.js";
import { assumedIn, evaluatorFor, judgeFor } from "./circumstances.js";
import type { Evaluator } from "./evaluator.js";
import type { Index, ObjectKey } from "./facts.js";
import { graphOf, type Node } from "./graph.js";
import { overlayIndex, overlayNamer } from "./overlay.js";
import type { Plan } from "./plan.js";
import type { Lookup, ResourcesQuery } from "./question.js";
import { toDecision } from "./verdict.js";
import { Visited } from "./visited.js";

/** Neighbouring resources share groups and parents, so their checks share an evaluator until it is this large. */
const MAX_SHARED_GOALS = 50_000;

/**
 * The resources of a type on which a subject has a permission. A walk back from the subject finds all that it could
 * have, and the evaluator decides each, so the list cannot disagree with a check.
 */
export function* lookupResources(schema: Schema, stored: Index, query: ResourcesQuery, after = 0): Lookup {
  const subject = parseSubject(query.subject);
  const wanted = graphOf(schema).require(
    parseName(query.resourceType, "type"),
    parseName(query.permission, "permission"),
  );
  const index = overlayIndex(stored, { add: assumedIn(schema, query) });
  const namer = overlayNamer(index, [subject]);
  const judge = judgeFor(schema, index, query);
  let evaluator = evaluatorFor(judge, subject);
  let position = 0;
  for (const key of candidates(index, evaluator, wanted)) {
    if (key === undefined || ++position <= after) {
      yield;
      continue;
    }
    if (evaluator.goalCount > MAX_SHARED_GOALS) evaluator = evaluatorFor(judge, subject);
    const { outcome, missing } = toDecision(evaluator.decide(wanted, key));
    yield outcome === "denied" ? undefined : { name: namer.nameOf(key), outcome, missing, excluded: [], position };
  }
}

type Place = readonly [Node, ObjectKey];

/** Each candidate once, with `undefined` for every other step. */
function* candidates(index: Index, evaluator: Evaluator, wanted: Node): Generator<ObjectKey | undefined> {
  const useful = nodesFeeding(wanted, evaluator.plan);
  const visited = new Visited<Node>();
  // A plain relation that only feeds its own object is cheaper to visit twice than to remember for every resource.
  const passedThrough = new Set(
    [...useful].filter(
      (node) => node !== wanted && node.member.rule.kind === "stored" && node.feeds.every(({ through }) => !through),
    ),
  );
  const stack = [entrances(index, evaluator, useful)];
  for (let walk = stack.at(-1); walk !== undefined; walk = stack.at(-1)) {
    const next = walk.next();
    if (next.done) {
      stack.pop();
      continue;
    }
    const [node, key] = next.value;
    const first = passedThrough.has(node) || visited.add(node, key);
    if (first) stack.push(consequences(index, next.value, useful));
    yield first && node === wanted ? key : undefined;
  }
}

/** Where the subject itself appears. */
function* entrances(index: Index, evaluator: Evaluator, useful: ReadonlySet<Node>): Generator<Place> {
  const { plan, subject, judge } = evaluator;
  for (const node of plan.entries) {
    if (!useful.has(node)) continue;
    const isSelf = node.type === subject.type && node.terms.some(({ term }) => term.kind === "self");
    if (node === plan.userset || (isSelf && !evaluator.isWildcard)) yield [node, subject.key];
    if (plan.userset !== undefined) continue;
    const allowed = node.member.subjects.filter(({ type, relation }) => type === subject.type && !relation);
    const keys = new Set(allowed.map(({ wildcard }) => (wildcard ? judge.wildcardOf(subject.type) : subject.key)));
    for (const key of keys) {
      for (const resource of index.referrers({ type: subject.type, key }, node.type, node.name)) yield [node, resource];
    }
  }
}

/** What may follow from having `node` on an object. */
function* consequences(index: Index, [node, key]: Place, useful: ReadonlySet<Node>): Generator<Place> {
  for (const { to, through } of node.feeds) {
    if (!useful.has(to)) continue;
    if (through === undefined) {
      yield [to, key];
      continue;
    }
    const subject = { type: node.type, key, relation: through.subjectRelation };
    for (const resource of index.referrers(subject, to.type, through.relation)) yield [to, resource];
  }
}

function nodesFeeding(wanted: Node, { graph }: Plan): Set<Node> {
  const sources = new Map(graph.nodes.map((node) => [node, [] as Node[]]));
  for (const node of graph.nodes) {
    for (const { to } of node.feeds) sources.get(to)?.push(node);
  }
  const useful = new Set([wanted]);
  for (const node of useful) {
    for (const source of sources.get(node) ?? []) useful.add(source);
  }
  return useful;
}

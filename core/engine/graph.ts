import { type Member, type Schema, type Term, termsOf } from "../schema/model.js";
import { requireMember } from "../schema/resolve.js";
import type { SubjectKind } from "./facts.js";

/** One relation or permission of one type, linked to those around it. */
export interface Node {
  readonly type: string;
  readonly name: string;
  readonly member: Member;
  readonly terms: readonly Term[];
  /** The kinds of subject that may be written to it. */
  readonly kinds: readonly SubjectKind[];
  /** What someone may have because they have this. The right sides of exclusions feed nothing. */
  readonly feeds: Feed[];
}

export interface Feed {
  readonly to: Node;
  /** Absent when `to` is on the same object. Otherwise the relationships that lead there from it. */
  readonly through?: { readonly relation: string; readonly subjectRelation: string | undefined };
}

const graphs = new WeakMap<Schema, Graph>();

export function graphOf(schema: Schema): Graph {
  let graph = graphs.get(schema);
  if (graph === undefined) {
    graph = new Graph(schema);
    graphs.set(schema, graph);
  }
  return graph;
}

export class Graph {
  readonly nodes: Node[] = [];
  readonly #byMember = new Map<string, Map<string, Node>>();

  constructor(readonly schema: Schema) {
    for (const { name: type, members } of schema.types.values()) {
      const nodes = new Map<string, Node>();
      this.#byMember.set(type, nodes);
      for (const member of members.values()) {
        const terms = [...termsOf(member.rule)];
        const node = { type, name: member.name, member, terms, kinds: kindsOf(member), feeds: [] };
        nodes.set(member.name, node);
        this.nodes.push(node);
      }
    }
    for (const node of this.nodes) this.#link(node);
  }

  find(type: string, name: string): Node | undefined {
    return this.#byMember.get(type)?.get(name);
  }

  /** Throws SchemaViolation, with a suggestion. */
  require(type: string, name: string): Node {
    return this.find(type, name) ?? (this.find(type, requireMember(this.schema, type, name).name) as Node);
  }

  #link(to: Node): void {
    for (const { term, excluded } of to.terms) {
      if (excluded) continue;
      if (term.kind === "member") this.require(to.type, term.name).feeds.push({ to });
      if (term.kind === "stored") {
        for (const { type, relation } of to.member.subjects) {
          if (relation === undefined) continue;
          this.require(type, relation).feeds.push({ to, through: { relation: to.name, subjectRelation: relation } });
        }
      }
      if (term.kind === "arrow") {
        for (const { type, relation } of this.require(to.type, term.relation).member.subjects) {
          const through = { relation: term.relation, subjectRelation: relation };
          this.find(type, term.target)?.feeds.push({ to, through });
        }
      }
    }
  }
}

function kindsOf({ subjects }: Member): SubjectKind[] {
  const kinds: SubjectKind[] = [];
  if (subjects.some(({ relation }) => relation === undefined)) kinds.push("object");
  if (subjects.some(({ relation }) => relation !== undefined)) kinds.push("userset");
  return kinds;
}

import { check } from "../../core/engine/check.js";
import { assumedIn } from "../../core/engine/circumstances.js";
import { explain } from "../../core/engine/explain.js";
import { lookupResources } from "../../core/engine/lookup-resources.js";
import { lookupSubjects } from "../../core/engine/lookup-subjects.js";
import { overlayIndex } from "../../core/engine/overlay.js";
import type { Lookup as Walk } from "../../core/engine/question.js";
import { TallystickError } from "../../core/errors.js";
import { LIMITS } from "../../core/limits.js";
import type { Relationship } from "../../core/relationship.js";
import { compileSchema } from "../../core/schema/compile.js";
import type { Schema } from "../../core/schema/model.js";
import { parseRelationship } from "../../core/schema/reference.js";
import { requireMember } from "../../core/schema/resolve.js";
import { validateRelationship } from "../../core/schema/validate-relationship.js";
import type * as wire from "../../proto/generated/tallystick/v1/vault.js";
import { relationshipFromWire } from "../../proto/relationships.js";
import type { Question } from "../authorization-client.js";
import type { QuestionOptions } from "../options.js";
import { checkedQuestion, checkedQuestions, type Explanation } from "../vault/decisions.js";
import { Lookup } from "../vault/listing.js";
import type { Access, Decision, RelationshipValidation, SubjectsOptions } from "../vault/types.js";
import { checkedRelationship, claimsOf, evaluationTimeMs, listOf, premisesOf } from "../vault/wire.js";
import type { MemoryVault } from "./memory-vault.js";

/** Answers questions about a vault in memory, or about a simulation of it, with the evaluator that nodes use. */
export class MemoryQuestions {
  readonly #vault: MemoryVault;
  readonly #simulation: wire.Simulation | undefined;
  #simulatedSchema: Schema | undefined;

  constructor(vault: MemoryVault, simulation?: wire.Simulation) {
    this.#vault = vault;
    this.#simulation = simulation;
  }

  async check(subject: string, permission: string, resource: string, options?: QuestionOptions): Promise<boolean> {
    return (await this.decide(subject, permission, resource, options)).allowed;
  }

  async checkBatch(questions: readonly Question[], options: QuestionOptions = {}): Promise<boolean[]> {
    requireAtMost(checkedQuestions(questions).length, LIMITS.checksPerBatch, "checks in one batch");
    const { schema, index, circumstances } = this.#world(options);
    return questions.map(
      ([subject, permission, resource]) =>
        check(schema, index, { subject, permission, resource, ...circumstances }).outcome === "allowed",
    );
  }

  async decide(
    subject: string,
    permission: string,
    resource: string,
    options: QuestionOptions = {},
  ): Promise<Decision> {
    checkedQuestion([subject, permission, resource]);
    const { schema, index, circumstances, height } = this.#world(options);
    const { outcome, missing } = check(schema, index, { subject, permission, resource, ...circumstances });
    return { allowed: outcome === "allowed", decision: outcome, missing: [...missing], height };
  }

  async explain(
    subject: string,
    permission: string,
    resource: string,
    options: QuestionOptions = {},
  ): Promise<Explanation> {
    checkedQuestion([subject, permission, resource]);
    const { schema, index, circumstances } = this.#world(options);
    return explain(schema, index, { subject, permission, resource, ...circumstances });
  }

  subjects(permission: string, resourceOrType: string, options: SubjectsOptions = {}): Lookup {
    const wholeType = !resourceOrType.includes(":");
    const find = () => {
      const { schema, index, circumstances } = this.#world(options);
      if (wholeType) requireMember(schema, resourceOrType, permission);
      const withAssumed = overlayIndex(index, { add: assumedIn(schema, circumstances) });
      const resources = wholeType ? [...withAssumed.resources(resourceOrType)] : [resourceOrType];
      return resources.flatMap((resource) => {
        const query = { permission, resource, subjectType: options.subjectType || undefined, ...circumstances };
        return accessOf(lookupSubjects(schema, index, query), (subject) => ({ subject, resource }));
      });
    };
    return new Lookup(onePage(find), "subject", wholeType);
  }

  resources(subject: string, permission: string, type: string, options: QuestionOptions = {}): Lookup {
    const find = () => {
      const { schema, index, circumstances } = this.#world(options);
      const query = { subject, permission, resourceType: type, ...circumstances };
      return accessOf(lookupResources(schema, index, query), (resource) => ({ subject, resource }));
    };
    return new Lookup(onePage(find), "resource");
  }

  protected async validate(relationships: Relationship | readonly Relationship[]): Promise<RelationshipValidation> {
    const schema = this.#schemaOr(this.#vault.newest.schema);
    const errors = asSent(relationships).flatMap((relationship, index) => {
      try {
        validateRelationship(schema, relationship);
        return [];
      } catch (error) {
        if (!(error instanceof TallystickError)) throw error;
        return [{ index, message: error.message }];
      }
    });
    return { valid: errors.length === 0, errors };
  }

  #schemaOr(active: Schema): Schema {
    if (!this.#simulation?.schema) return active;
    this.#simulatedSchema ??= compileSchema(this.#simulation.schema);
    return this.#simulatedSchema;
  }

  #world(options: QuestionOptions) {
    options.signal?.throwIfAborted();
    const premises = premisesOf(options);
    const state = this.#vault.stateAt(premises.at);
    const schema = this.#schemaOr(state.schema);
    const index = overlayIndex(state.facts, {
      add: this.#simulation?.add.map((added) => validateRelationship(schema, relationshipFromWire(added))),
      remove: this.#simulation?.remove.map((removed) => parseRelationship(relationshipFromWire(removed))),
    });
    const circumstances = { ...claimsOf(premises), timeMs: evaluationTimeMs(premises, state.timeMs) };
    return { schema, index, circumstances, height: state.height };
  }
}

/** What a node would receive: checked, and no longer shared with the caller. */
export function asSent(relationships: Relationship | readonly Relationship[]): Relationship[] {
  return listOf(relationships).map((relationship) => relationshipFromWire(checkedRelationship(relationship)));
}

export function onePage<Item>(find: () => Item[]): () => AsyncIterable<Item[]> {
  return async function* () {
    yield find();
  };
}

export function requireAtMost(count: number, limit: number, what: string): void {
  if (count > limit) {
    throw new TallystickError("LimitExceeded", `${count} ${what} are more than ${limit}. Split them up.`);
  }
}

function accessOf(walk: Walk, sides: (name: string) => Pick<Access, "subject" | "resource">): Access[] {
  return [...walk].flatMap((found) =>
    found ? [{ ...sides(found.name), decision: found.outcome, excluded: [...found.excluded] }] : [],
  );
}

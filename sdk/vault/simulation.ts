import type { Relationship } from "../../core/relationship.js";
import type { Question } from "../authorization-client.js";
import type { CallOptions, QuestionOptions } from "../options.js";
import { Decisions, type Explanation } from "./decisions.js";
import type { VaultLink } from "./link.js";
import type { Lookup } from "./listing.js";
import { Lookups } from "./lookups.js";
import { validateRelationships } from "./relationships.js";
import type { Decision, RelationshipValidation, SimulatedChanges, SubjectsOptions } from "./types.js";
import { simulationToWire } from "./wire.js";

/** A vault's real data under changes that are never stored. Its answers have no proof and no fallback. */
export interface Simulation {
  check(subject: string, permission: string, resource: string, options?: QuestionOptions): Promise<boolean>;
  checkBatch(questions: readonly Question[], options?: QuestionOptions): Promise<boolean[]>;
  decide(subject: string, permission: string, resource: string, options?: QuestionOptions): Promise<Decision>;
  explain(subject: string, permission: string, resource: string, options?: QuestionOptions): Promise<Explanation>;
  subjects(permission: string, resourceOrType: string, options?: SubjectsOptions): Lookup;
  resources(subject: string, permission: string, type: string, options?: QuestionOptions): Lookup;
  readonly relationships: {
    validate(
      relationships: Relationship | readonly Relationship[],
      options?: CallOptions,
    ): Promise<RelationshipValidation>;
  };
}

export function simulate(link: VaultLink, changes: SimulatedChanges): Simulation {
  const simulation = simulationToWire(changes);
  const decisions = new Decisions(link, simulation);
  const lookups = new Lookups(link, simulation);
  return {
    check: async (subject, permission, resource, options = {}) =>
      (await decisions.decide([subject, permission, resource], options)).allowed,
    checkBatch: async (questions, options = {}) => (await decisions.decideBatch(questions, options)).allowed,
    decide: (subject, permission, resource, options = {}) => decisions.decide([subject, permission, resource], options),
    explain: (subject, permission, resource, options = {}) =>
      decisions.explain([subject, permission, resource], options),
    subjects: (permission, resourceOrType, options = {}) => lookups.subjects(permission, resourceOrType, options),
    resources: (subject, permission, type, options = {}) => lookups.resources(subject, permission, type, options),
    relationships: {
      validate: (relationships, options = {}) => validateRelationships(link, relationships, options, simulation),
    },
  };
}

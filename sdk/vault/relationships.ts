import { isFullPage } from "../../core/ledger/full-page.js";
import type { ProvenState } from "../../core/ledger/verifier.js";
import { LIMITS } from "../../core/limits.js";
import type { Relationship } from "../../core/relationship.js";
import type * as wire from "../../proto/generated/tallystick/v1/vault.js";
import { relationshipFromWire } from "../../proto/relationships.js";
import type { RelationshipWriteOptions, RelationshipWriter, WriteResult } from "../authorization-client.js";
import type { CallOptions, ReadOptions } from "../options.js";
import { matchesFilter, narrowFilter } from "./filter.js";
import { methods, type VaultLink } from "./link.js";
import { Listing } from "./listing.js";
import { readPages } from "./pages.js";
import { disproven } from "./proving.js";
import type { DeleteWhereOptions, DeleteWhereResult, RelationshipFilter, RelationshipValidation } from "./types.js";
import { atToWire, checkedRelationship, filterToWire, listOf } from "./wire.js";

type OneOrMany = Relationship | readonly Relationship[];

export class Relationships implements RelationshipWriter {
  readonly #link: VaultLink;

  constructor(link: VaultLink) {
    this.#link = link;
  }

  write(relationships: OneOrMany, options: RelationshipWriteOptions = {}): Promise<WriteResult> {
    return this.#apply("write", relationships, options);
  }

  delete(relationships: OneOrMany, options: RelationshipWriteOptions = {}): Promise<WriteResult> {
    return this.#apply("delete", relationships, options);
  }

  /** What is stored, expired relationships too, all from one block. */
  list(filter: RelationshipFilter = {}, options: ReadOptions = {}): Listing<Relationship> {
    const link = this.#link;
    return new Listing(async function* () {
      const query = { filter: filterToWire(filter), at: atToWire(options.at) };
      const verify = (response: wire.ReadRelationshipsResponse, state: ProvenState, isFirst: boolean) => {
        const items = response.relationships.map(relationshipFromWire);
        if (!items.every((item) => matchesFilter(item, query.filter))) {
          throw disproven("The node listed a relationship that was not asked for.");
        }
        const whole = isFirst ? provableWhole(query.filter) : undefined;
        if (whole && response.cursor !== "" && !isFullPage(items)) {
          throw disproven("The node ended a page early, and so did not prove the list complete.");
        }
        state.relationships(items, response.cursor === "" ? whole : undefined);
      };
      const pages = readPages(
        link,
        {
          method: methods.readRelationships,
          at: query.at,
          request: (common) => ({ ...common, ...query }),
          verify: options.verify === false ? undefined : verify,
        },
        { ...options, patient: true },
      );
      for await (const page of pages) yield page.relationships.map(relationshipFromWire);
    });
  }

  /** Deletes in steps of 10,000, each of them atomic. An empty filter is refused. */
  async deleteWhere(filter: RelationshipFilter, options: DeleteWhereOptions = {}): Promise<DeleteWhereResult> {
    const request = { filter: narrowFilter(filter) };
    if (options.dryRun) {
      const { height, count } = await this.#link.ask(methods.countRelationships, request, {
        ...options,
        patient: true,
      });
      return { height, count };
    }
    let count = 0;
    for (let step = 0; ; step++) {
      const requestId = step > 0 && options.requestId ? `${options.requestId}/${step}` : options.requestId;
      const response = await this.#link.change(methods.deleteRelationships, request, { ...options, requestId });
      count += response.deleted;
      if (!response.more) return { height: response.height, count };
    }
  }

  /** Tests relationships against the schema, and writes nothing. */
  validate(relationships: OneOrMany, options: CallOptions = {}): Promise<RelationshipValidation> {
    return validateRelationships(this.#link, relationships, options);
  }

  async #apply(kind: "write" | "delete", given: OneOrMany, options: RelationshipWriteOptions): Promise<WriteResult> {
    const relationships = listOf(given).map(checkedRelationship);
    const preconditions = listOf(options.preconditions ?? []).map(preconditionToWire);
    const operations = relationships.map((relationship) => ({ [kind]: relationship }) as unknown as wire.Operation);
    const keys = () =>
      [...relationships, ...preconditions.flatMap(({ exists, absent }) => exists ?? absent ?? [])].map(
        ({ resource, relation, subject }) => `${resource}#${relation}@${subject}`,
      );
    const { height } = await this.#link.degradation.change(() =>
      this.#link.write(methods.write, { operations, preconditions }, options, keys),
    );
    return { height };
  }
}

export async function validateRelationships(
  link: VaultLink,
  given: OneOrMany,
  options: CallOptions,
  simulation?: wire.Simulation,
): Promise<RelationshipValidation> {
  const all = listOf(given);
  const errors: RelationshipValidation["errors"] = [];
  for (let start = 0; start < all.length; start += LIMITS.pageItems) {
    const relationships = all.slice(start, start + LIMITS.pageItems).map(checkedRelationship);
    const { violations } = await link.ask(methods.validateRelationships, { relationships, simulation }, options);
    for (const { index, message } of violations) errors.push({ index: start + index, message });
  }
  return { valid: errors.length === 0, errors };
}

function preconditionToWire(precondition: { exists: Relationship } | { absent: Relationship }): wire.Precondition {
  const { exists, absent } = precondition as { exists?: Relationship; absent: Relationship };
  if (exists === undefined) return { exists: undefined, absent: checkedRelationship(absent) };
  return { exists: checkedRelationship(exists), absent: undefined };
}

/** The trie can show that nothing is missing only under one resource, or one resource and relation. */
function provableWhole({ resource, relation, resourceType, subject, subjectType }: wire.RelationshipFilter) {
  if (resource === "" || resourceType !== "" || subject !== "" || subjectType !== "") return undefined;
  return { resource, relation: relation || undefined };
}

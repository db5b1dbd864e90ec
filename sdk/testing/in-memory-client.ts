import { TallystickError } from "../../core/errors.js";
import { LIMITS } from "../../core/limits.js";
import type { Relationship } from "../../core/relationship.js";
import { compileSchema } from "../../core/schema/compile.js";
import { formatRelationship, parseRelationship } from "../../core/schema/reference.js";
import { admits, shapeOf, validateRelationship } from "../../core/schema/validate-relationship.js";
import {
  AccessDenied,
  type AuthorizationClient,
  type RelationshipWriteOptions,
  type WriteResult,
} from "../authorization-client.js";
import type { CheckOptions, ReadOptions } from "../options.js";
import { matchesFilter, narrowFilter } from "../vault/filter.js";
import { Listing } from "../vault/listing.js";
import type { Relationships } from "../vault/relationships.js";
import type { Schemas } from "../vault/schemas.js";
import type { Simulation } from "../vault/simulation.js";
import type { Deployment, DeployOptions, SimulatedChanges } from "../vault/types.js";
import { atToWire, filterToWire, simulationToWire } from "../vault/wire.js";
import { asSent, MemoryQuestions, onePage, requireAtMost } from "./memory-questions.js";
import { MemoryVault } from "./memory-vault.js";

class MemorySimulation extends MemoryQuestions implements Simulation {
  readonly relationships: Simulation["relationships"] = { validate: (relationships) => this.validate(relationships) };
}

/** The real evaluator and the real rules for writes, in this process, with no I/O and no proofs. */
export class InMemoryClient extends MemoryQuestions implements AuthorizationClient {
  readonly #vault: MemoryVault;
  #schema = { text: "", version: 0, height: 0 };

  readonly schema: Pick<Schemas, "deploy"> = { deploy: async (text, options = {}) => this.#deploy(text, options) };

  readonly relationships: Pick<Relationships, keyof Relationships> = {
    write: async (relationships, options = {}) => this.#write("write", relationships, options),
    delete: async (relationships, options = {}) => this.#write("delete", relationships, options),
    validate: (relationships) => this.validate(relationships),
    list: (filter = {}, options = {}) => new Listing(onePage(() => this.#matching(filterToWire(filter), options))),
    deleteWhere: async (filter, options = {}) => {
      const matching = this.#matching(narrowFilter(filter), { signal: options.signal });
      const count = matching.length;
      if (options.dryRun) return { height: this.#vault.newest.height, count };
      return this.#vault.once(options.requestId, filter, () => ({
        height: this.#vault.commit({ delete: matching }),
        count,
      }));
    },
  };

  /** Throws if the schema does not compile. */
  static withSchema(schema: string): InMemoryClient {
    return InMemoryClient.withSchemaAndData(schema, []);
  }

  /** Throws if the schema does not compile, or does not admit a relationship. */
  static withSchemaAndData(schema: string, relationships: Iterable<Relationship>): InMemoryClient {
    const client = new InMemoryClient();
    client.#deploy(schema, {});
    const all = [...relationships];
    for (let start = 0; start < all.length; start += LIMITS.operationsPerWrite) {
      client.#write("write", all.slice(start, start + LIMITS.operationsPerWrite), {});
    }
    return client;
  }

  constructor() {
    const vault = new MemoryVault();
    super(vault);
    this.#vault = vault;
  }

  /** Nothing here is ever unavailable, so `onError` is accepted and never used. */
  override check(subject: string, permission: string, resource: string, options?: CheckOptions): Promise<boolean> {
    return super.check(subject, permission, resource, options);
  }

  async require(subject: string, permission: string, resource: string, options?: CheckOptions): Promise<void> {
    if (!(await this.check(subject, permission, resource, options))) {
      throw new AccessDenied(subject, permission, resource);
    }
  }

  export(options?: ReadOptions): Listing<Relationship> {
    return this.relationships.list({}, options);
  }

  simulate(changes: SimulatedChanges = {}): Simulation {
    return new MemorySimulation(this.#vault, simulationToWire(changes));
  }

  #matching(filter: ReturnType<typeof filterToWire>, { at, signal }: ReadOptions): Relationship[] {
    signal?.throwIfAborted();
    const { facts } = this.#vault.stateAt(atToWire(at));
    return [...facts.relationships()].filter((relationship) => matchesFilter(relationship, filter));
  }

  #write(
    kind: "write" | "delete",
    given: Relationship | readonly Relationship[],
    options: RelationshipWriteOptions,
  ): WriteResult {
    options.signal?.throwIfAborted();
    const relationships = asSent(given);
    const { preconditions = [], requestId } = options;
    requireAtMost(relationships.length, LIMITS.operationsPerWrite, "operations in one write");
    if (relationships.length === 0) return { height: this.#vault.newest.height };
    return this.#vault.once(requestId, [kind, relationships, preconditions], () => {
      for (const relationship of relationships) {
        if (kind === "write") validateRelationship(this.#vault.newest.schema, relationship);
        else parseRelationship(relationship);
      }
      for (const precondition of preconditions) {
        if ("exists" in precondition) this.#requireStored(precondition.exists, true);
        else this.#requireStored(precondition.absent, false);
      }
      return { height: this.#vault.commit({ [kind]: relationships }) };
    });
  }

  #requireStored(relationship: Relationship, wanted: boolean): void {
    const { facts } = this.#vault.newest;
    const { relation, subject } = parseRelationship(relationship);
    const reference = { ...subject, key: facts.objectKey(subject.type, subject.id) };
    if ((facts.find(relationship.resource, relation, reference) !== undefined) === wanted) return;
    const problem = `${formatRelationship(relationship)} ${wanted ? "does not exist" : "exists"}`;
    throw new TallystickError("Conflict", `A precondition failed: ${problem}. Nothing was written.`);
  }

  #deploy(text: string, { force }: DeployOptions): Deployment {
    const schema = compileSchema(text);
    const { facts, schema: active } = this.#vault.newest;
    const shapes = [...facts.relationships()].map((relationship) => shapeOf(parseRelationship(relationship)));
    const stranded = shapes.filter((shape) => admits(active, shape) && !admits(schema, shape)).length;
    if (stranded > 0 && !force) {
      const message = `This schema would strand ${stranded} stored relationships. Delete them first, or force the deploy.`;
      throw new TallystickError("SchemaViolation", message);
    }
    if (text !== this.#schema.text) {
      this.#schema = { text, version: this.#schema.version + 1, height: this.#vault.commit({ schema }) };
    }
    return { height: this.#schema.height, version: this.#schema.version, stranded };
  }
}

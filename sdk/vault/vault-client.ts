import type { Receipt } from "../../core/ledger/receipt.js";
import type { Relationship } from "../../core/relationship.js";
import { AccessDenied, type AuthorizationClient, type Question } from "../authorization-client.js";
import type { CallOptions, CheckOptions, QuestionOptions, ReadOptions } from "../options.js";
import { auditVault } from "./audit.js";
import { type Block, readBlocks, readCheckpoint, watchBlocks } from "./chain.js";
import { checkedQuestion, checkedQuestions, Decisions, type Explanation } from "./decisions.js";
import { Entities } from "./entities.js";
import { importRelationships, type Rows } from "./import.js";
import { methods, type VaultLink } from "./link.js";
import type { Listing, Lookup } from "./listing.js";
import { Lookups } from "./lookups.js";
import { Relationships } from "./relationships.js";
import { Schemas } from "./schemas.js";
import { type Simulation, simulate } from "./simulation.js";
import type {
  AuditOptions,
  AuditReport,
  BlocksOptions,
  Checkpoint,
  Decision,
  ImportOptions,
  ImportResult,
  SimulatedChanges,
  SubjectsOptions,
  VaultDescription,
} from "./types.js";
import { claimsOf, premisesOf } from "./wire.js";

const NO_OPTIONS = Object.freeze({});

/** One vault. Get it from `client.organization(name).vault(name)`. */
export class VaultClient implements AuthorizationClient {
  readonly relationships: Relationships;
  readonly entities: Entities;
  readonly schema: Schemas;
  readonly #link: VaultLink;
  readonly #decisions: Decisions;

  constructor(link: VaultLink) {
    this.#link = link;
    this.#decisions = new Decisions(link);
    this.relationships = new Relationships(link);
    this.entities = new Entities(link);
    this.schema = new Schemas(link);
  }

  async check(
    subject: string,
    permission: string,
    resource: string,
    options: CheckOptions = NO_OPTIONS,
  ): Promise<boolean> {
    const question: Question = [subject, permission, resource];
    const { degradation, name } = this.#link;
    if (!degradation.covers(options)) return (await this.#decisions.decide(question, options)).allowed;
    const [answer] = await degradation.check(name, [checkedQuestion(question)], options, async (once) => {
      const { allowed, height } = await this.#decisions.decide(question, { ...options, once });
      return { allowed: [allowed], height };
    });
    return answer === true;
  }

  async require(subject: string, permission: string, resource: string, options?: CheckOptions): Promise<void> {
    if (!(await this.check(subject, permission, resource, options))) {
      throw new AccessDenied(subject, permission, resource);
    }
  }

  async checkBatch(questions: readonly Question[], options: CheckOptions = NO_OPTIONS): Promise<boolean[]> {
    const asked = checkedQuestions(questions);
    if (asked.length === 0) return [];
    const { degradation, name } = this.#link;
    if (!degradation.covers(options)) return (await this.#decisions.decideBatch(asked, options)).allowed;
    return degradation.check(name, asked, options, (once) => this.#decisions.decideBatch(asked, { ...options, once }));
  }

  /** A check that tells a denial from missing context, and names its block. No fallback answers it. */
  decide(
    subject: string,
    permission: string,
    resource: string,
    options: QuestionOptions = NO_OPTIONS,
  ): Promise<Decision> {
    return this.#decisions.decide([subject, permission, resource], options);
  }

  explain(
    subject: string,
    permission: string,
    resource: string,
    options: QuestionOptions = NO_OPTIONS,
  ): Promise<Explanation> {
    return this.#decisions.explain([subject, permission, resource], options);
  }

  /** A receipt that anyone with the verifier key can check offline, with `tallystick/verify`. */
  async prove(
    subject: string,
    permission: string,
    resource: string,
    options: Omit<QuestionOptions, "verify"> = NO_OPTIONS,
  ): Promise<Receipt> {
    checkedQuestion([subject, permission, resource]);
    const premises = premisesOf(options);
    const { context, assume, at, nowMs } = premises;
    const asked = {
      subject,
      permission,
      resource,
      nowMs,
      ...claimsOf(premises),
      ...this.#link.expectation(at, options),
    };
    return this.#link.askWithProof(
      {
        method: methods.prove,
        request: (header, known) => ({ header, subject, permission, resource, context, assume, at, nowMs, known }),
        verify: (response, ticket) => ticket.openReceipt(response.receipt, response.proof, asked),
      },
      options,
    );
  }

  /** Who has a permission on a resource, or on any resource of a type. Each item is proven; completeness is not. */
  subjects(permission: string, resourceOrType: string, options: SubjectsOptions = NO_OPTIONS): Lookup {
    return new Lookups(this.#link).subjects(permission, resourceOrType, options);
  }

  /** The resources of a type on which a subject has a permission. Each item is proven; completeness is not. */
  resources(subject: string, permission: string, type: string, options: QuestionOptions = NO_OPTIONS): Lookup {
    return new Lookups(this.#link).resources(subject, permission, type, options);
  }

  /** Every relationship, from one block. */
  export(options?: ReadOptions): Listing<Relationship> {
    return this.relationships.list({}, options);
  }

  import(rows: Rows, options: ImportOptions = NO_OPTIONS): Promise<ImportResult> {
    return importRelationships(this.#link, rows, options);
  }

  simulate(changes: SimulatedChanges = NO_OPTIONS): Simulation {
    return simulate(this.#link, changes);
  }

  /** Verified blocks, up to the newest. */
  blocks(options: BlocksOptions = NO_OPTIONS): AsyncGenerator<Block, void, undefined> {
    return readBlocks(this.#link, options);
  }

  /** Verified blocks as they are made, without gap or repeat, through any outage, until the client is closed. */
  watch(options: BlocksOptions = NO_OPTIONS): AsyncGenerator<Block, void, undefined> {
    return watchBlocks(this.#link, options);
  }

  /** The newest signed checkpoint, proven to extend the one that this client held. */
  checkpoint(options: CallOptions = NO_OPTIONS): Promise<Checkpoint> {
    return readCheckpoint(this.#link, options);
  }

  /** The key that verifies this vault's receipts, once the node has shown a checkpoint signed with it. */
  async verifierKey(options?: CallOptions): Promise<string> {
    await this.checkpoint(options);
    return this.#link.trust.verifierKey;
  }

  /** Only the id and the key are verified. */
  async describe(options: CallOptions = NO_OPTIONS): Promise<VaultDescription> {
    await this.checkpoint(options);
    const { verifierKey, height, timeMs, schemaVersion, relationshipCount } = await this.#link.ask(
      methods.describeVault,
      {},
      options,
    );
    const { trust } = this.#link;
    trust.requireKey(verifierKey);
    return {
      id: trust.verifier?.vault ?? "",
      verifierKey,
      height,
      time: new Date(timeMs),
      schemaVersion,
      relationshipCount,
    };
  }

  /** Replays the whole history and recomputes every root. Rejects with `ProofInvalid` if anything differs. */
  audit(options: AuditOptions = NO_OPTIONS): Promise<AuditReport> {
    return auditVault(this.#link, options);
  }
}

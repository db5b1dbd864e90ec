import type { Relationship } from "../core/relationship.js";
import type { CheckOptions, WriteOptions } from "./options.js";

export type Question = readonly [subject: string, permission: string, resource: string];

export interface WriteResult {
  /** The block that holds the write. Pass it as `{ atLeast: height }` to read from any replica that has it. */
  height: number;
}

export interface RelationshipWriteOptions extends WriteOptions {
  /** Judged before the write. If one fails, the write is a `Conflict`. */
  preconditions?: readonly ({ exists: Relationship } | { absent: Relationship })[] | undefined;
}

export interface RelationshipWriter {
  /** All of them, or none. */
  write(
    relationships: Relationship | readonly Relationship[],
    options?: RelationshipWriteOptions,
  ): Promise<WriteResult>;
  delete(
    relationships: Relationship | readonly Relationship[],
    options?: RelationshipWriteOptions,
  ): Promise<WriteResult>;
}

/** What application code should depend on: a vault, `MockClient` and `InMemoryClient` all implement it. */
export interface AuthorizationClient {
  /** A denial is `false`, and so is an answer that lacks context. */
  check(subject: string, permission: string, resource: string, options?: CheckOptions): Promise<boolean>;
  /** Rejects with `AccessDenied` where `check` answers `false`. */
  require(subject: string, permission: string, resource: string, options?: CheckOptions): Promise<void>;
  /** One answer for each question, in order, all from the same block. */
  checkBatch(questions: readonly Question[], options?: CheckOptions): Promise<boolean[]>;
  readonly relationships: RelationshipWriter;
}

/** Thrown by `require`. The message names nobody, so a framework that shows it leaks nothing. */
export class AccessDenied extends Error {
  override readonly name = "AccessDenied";
  /** Express, Fastify and Koa answer with these. */
  readonly status = 403;
  readonly statusCode = 403;

  constructor(
    readonly subject: string,
    readonly permission: string,
    readonly resource: string,
  ) {
    super("Access denied");
  }
}

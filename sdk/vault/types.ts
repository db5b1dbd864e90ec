import type { Relationship } from "../../core/relationship.js";
import type { CallOptions, QuestionOptions, ReadOptions, WriteOptions } from "../options.js";

export type Verdict = "allowed" | "denied" | "conditional";

export interface Decision {
  allowed: boolean;
  decision: Verdict;
  /** With `conditional`: the parameters that the context lacks. */
  missing: string[];
  /** The block whose state answered. */
  height: number;
}

export interface SubjectsOptions extends QuestionOptions {
  /** `user` or `group#member` lists only such subjects. By default, objects of every type. */
  subjectType?: string | undefined;
}

/** One item of a lookup. */
export interface Access {
  subject: string;
  resource: string;
  decision: "allowed" | "conditional";
  /** When the subject is a wildcard: those whom it does not cover. */
  excluded: string[];
}

/** A relationship matches when it agrees with every field that is given. */
export interface RelationshipFilter {
  resourceType?: string | undefined;
  resource?: string | undefined;
  relation?: string | undefined;
  subjectType?: string | undefined;
  subject?: string | undefined;
}

export interface DeleteWhereOptions extends WriteOptions {
  /** Counts the matches and deletes nothing. */
  dryRun?: boolean | undefined;
}

export interface DeleteWhereResult {
  height: number;
  /** How many were deleted, or in a dry run, would be. */
  count: number;
}

export interface RelationshipValidation {
  valid: boolean;
  /** `index` is the place among those that were given, from zero. */
  errors: { index: number; message: string }[];
}

export interface Entity {
  value: Uint8Array;
  version: number;
}

export interface EntityWriteOptions extends WriteOptions {
  /** The write is a `Conflict` unless the entity has this version. Zero means that it must not exist. */
  ifVersion?: number | undefined;
}

export interface ImportOptions extends CallOptions {
  /** `merge` (the default) adds to what is stored, chunk by chunk. `replace` swaps everything at once. */
  mode?: "merge" | "replace" | undefined;
  /** `replace` is refused without it. */
  confirm?: boolean | undefined;
  /** Called with the number of rows that the vault has acknowledged so far. */
  onProgress?: ((count: number) => void) | undefined;
}

export interface ImportResult {
  height: number;
  count: number;
}

export interface DeployOptions extends WriteOptions {
  /** Deploys even if stored relationships would no longer fit. */
  force?: boolean | undefined;
}

export interface Deployment {
  height: number;
  version: number;
  /** How many stored relationships no longer fit, and so grant nothing. */
  stranded: number;
}

export interface SchemaVersion {
  version: number;
  height: number;
  time: Date;
  actor: string;
  /** With a rollback: the version that it brought back. */
  restores?: number;
}

export interface ShowSchemaOptions extends Omit<ReadOptions, "verify"> {
  version?: number | undefined;
}

export interface SchemaValidation {
  valid: boolean;
  errors: { message: string; line: number; column: number; suggestion?: string | undefined }[];
}

export interface SchemaChange {
  kind: string;
  /** `document`, `document#viewer`, or the name of a condition. */
  path: string;
  description: string;
  breaking: boolean;
  stranded: number;
}

export interface SchemaDiff {
  changes: SchemaChange[];
  breaking: boolean;
  /** How many stored relationships fit the active schema and not this one. */
  stranded: number;
  /** The active version. */
  version: number;
}

export interface AccessChange {
  subject: string;
  permission: string;
  resource: string;
  before: Verdict;
  after: Verdict;
}

/** Changes that a simulation pretends were made. */
export interface SimulatedChanges {
  schema?: string | undefined;
  add?: readonly Relationship[] | undefined;
  remove?: readonly Relationship[] | undefined;
}

export interface Checkpoint {
  /** The signed note, exactly. */
  text: string;
  /** How many blocks it covers: the newest height plus one. */
  size: number;
}

export interface VaultDescription {
  id: string;
  verifierKey: string;
  height: number;
  time: Date;
  /** Zero until a schema is deployed. */
  schemaVersion: number;
  relationshipCount: number;
}

export interface BlocksOptions extends CallOptions {
  /** The first height wanted. `blocks` starts at 0 without it, and `watch` at the next block. */
  from?: number | undefined;
}

export interface AuditOptions extends CallOptions {
  /** A signed note that was saved earlier, which the history must extend. */
  checkpoint?: string | undefined;
  /** Audits the replica at this address, and no other. */
  host?: string | undefined;
  onProgress?: ((progress: { height: number; newestHeight: number }) => void) | undefined;
}

export interface AuditReport {
  /** The newest block that was replayed. */
  height: number;
  transactions: number;
  /** In hexadecimal. */
  stateRoot: string;
  checkpoint: string;
}

export { type ErrorKind, TallystickError } from "../core/errors.js";
export type { Receipt } from "../core/ledger/receipt.js";
export type { Context, Relationship } from "../core/relationship.js";
export {
  AccessDenied,
  type AuthorizationClient,
  type Question,
  type RelationshipWriteOptions,
  type WriteResult,
} from "./authorization-client.js";
export { Client, type OrganizationClient } from "./client.js";
export type {
  CallOptions,
  CheckFallback,
  CheckOptions,
  CheckpointStore,
  ClientOptions,
  Consistency,
  DegradationOptions,
  FailureMode,
  Logger,
  QuestionOptions,
  ReadOptions,
  RetryOptions,
  TlsOptions,
  TrustRecord,
  When,
  WriteFallback,
  WriteOptions,
} from "./options.js";
export type { Block, Change } from "./vault/chain.js";
export type { Explanation } from "./vault/decisions.js";
export type { Listing, Lookup } from "./vault/listing.js";
export type { Simulation } from "./vault/simulation.js";
export type {
  Access,
  AccessChange,
  AuditReport,
  Checkpoint,
  Decision,
  Entity,
  RelationshipFilter,
  SchemaChange,
  SchemaDiff,
  SchemaVersion,
} from "./vault/types.js";
export type { VaultClient } from "./vault/vault-client.js";

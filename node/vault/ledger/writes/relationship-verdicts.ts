import { TallystickError } from "../../../../core/errors.js";
import type { Operation, Transaction } from "../../../../core/ledger/transaction.js";
import { LIMITS } from "../../../../core/limits.js";
import { formatRelationship, toRelationship } from "../../../../core/schema/reference.js";
import { admits, shapeOf, validateRelationship } from "../../../../core/schema/validate-relationship.js";
import * as wire from "../../../../proto/generated/tallystick/v1/vault.js";
import type { Filter } from "../filter.js";
import { findRelationship, matchRelationships, relationshipOf } from "../relationship-rows.js";
import { atPosition, mapItems } from "../wire.js";
import type { PendingBlock } from "./pending-block.js";
import type { ReplaceIntent, WriteIntent } from "./prepared.js";

/** Deletions by filter are tiny in the log and large in a block, so all those of one block share the limits. */
const DELETED_ID_CHARACTERS = 2 * 1024 * 1024;

/**
 * Judging a write changes nothing, and throws a `TallystickError` to refuse it. Otherwise it returns this, which makes
 * the change, cannot fail, and gives the encoded response.
 */
export type Verdict = () => Uint8Array;

export function judgeWrite(block: PendingBlock, transaction: Transaction, intent: WriteIntent): Verdict {
  for (const { exists, relationship } of intent.preconditions) {
    if ((findRelationship(block.vault, block.generation, relationship) !== undefined) === exists) continue;
    const found = `${formatRelationship(toRelationship(relationship))} ${exists ? "does not exist" : "exists"}`;
    throw new TallystickError("Conflict", `A precondition failed: ${found}. Nothing was written.`);
  }
  requireAdmitted(block, transaction.operations, "Operation");
  const { operations, versions } = assignVersions(block, transaction.operations, intent);
  return () => {
    if (operations.length > 0) block.add({ ...transaction, operations });
    return wire.WriteResponse.encode({ height: block.heightSoFar, versions }, block.responseWriter).finish();
  };
}

export function judgeDeletion(block: PendingBlock, transaction: Transaction, filter: Filter): Verdict {
  const operations: Operation[] = [];
  let { count, characters } = block.deletedByFilter;
  let more = false;
  for (const match of matchRelationships(block.vault, block, filter)) {
    if (match === undefined) continue;
    more = count === LIMITS.operationsPerWrite || characters > DELETED_ID_CHARACTERS;
    if (more) break;
    const { resource, relation, subject } = relationshipOf(block.vault, match);
    operations.push({ kind: "delete", relationship: { resource, relation, subject } });
    count++;
    characters += resource.id.length + subject.id.length;
  }
  return () => {
    block.deletedByFilter = { count, characters };
    if (operations.length > 0) block.add({ ...transaction, operations });
    const response = { height: block.heightSoFar, deleted: operations.length, more };
    return wire.DeleteRelationshipsResponse.encode(response).finish();
  };
}

export function judgeReplacement(block: PendingBlock, transaction: Transaction, intent: ReplaceIntent): Verdict {
  const { record } = block.vault;
  const begins = intent.importId === 0;
  if (!begins && record.staging?.generation !== intent.importId) {
    const reasons = "it has ended, was left alone for an hour, or another has begun";
    throw new TallystickError("Conflict", `Import ${intent.importId} is not open: ${reasons}. Import again.`);
  }
  requireAdmitted(block, transaction.operations, "Relationship");
  if (intent.ending === "commit" && !begins) requireStagedAdmitted(block);
  const operations: Operation[] = [...transaction.operations];
  if (begins) operations.unshift({ kind: "beginReplace" });
  if (intent.ending !== "none")
    operations.push({ kind: intent.ending === "commit" ? "commitReplace" : "abortReplace" });
  return () => {
    if (operations.length > 0) block.add({ ...transaction, operations });
    if (record.staging) record.staging.touchedMs = block.timeMs;
    const counts = intent.ending === "commit" ? record.counts : record.staging?.counts;
    const response = { height: block.heightSoFar, importId: record.lastGeneration, count: counts?.total() ?? 0 };
    return wire.ReplaceRelationshipsResponse.encode(response).finish();
  };
}

/** Deletions need no schema: what a forced deploy has stranded must be removable. */
function requireAdmitted(block: PendingBlock, operations: readonly Operation[], noun: string): void {
  if (!operations.some(({ kind }) => kind === "write" || kind === "stage")) return;
  const schema = block.vault.schema(block.schemaVersion);
  mapItems(operations, noun, (operation) => {
    if (operation.kind !== "write" && operation.kind !== "stage") return;
    const { relationship } = operation;
    // The full validation parses the text again, so it is kept for stored values and for the wording of a refusal.
    if (relationship.condition === undefined && admits(schema, shapeOf(relationship))) return;
    validateRelationship(schema, toRelationship(relationship));
  });
}

function requireStagedAdmitted({ vault, schemaVersion }: PendingBlock): void {
  const refused = vault.record.staging?.counts.stranded(undefined, vault.schemaOrEmpty(schemaVersion));
  if (refused === undefined || refused.total() === 0) return;
  throw new TallystickError(
    "SchemaViolation",
    `The schema changed during this import, and refuses ${refused.total()} of its relationships, such as ` +
      `${refused.example()}. Import again without them, or roll the schema back.`,
  );
}

/** Each operation sees the entity as the ones before it leave it. */
function assignVersions(block: PendingBlock, requested: readonly Operation[], intent: WriteIntent) {
  const { vault } = block;
  const ifVersions = new Map(intent.ifVersions);
  const changed = new Map<string, { version: number; exists: boolean }>();
  const stored = (key: string) => {
    const { version, content } = vault.shared.entities.newest(vault, key);
    return { version, exists: content !== undefined };
  };
  const versions: number[] = [];
  const operations = requested.map((operation, index): Operation => {
    if (operation.kind !== "setEntity" && operation.kind !== "deleteEntity") return operation;
    const { version, exists } = changed.get(operation.key) ?? stored(operation.key);
    const demanded = ifVersions.get(index);
    if (demanded !== undefined && demanded !== (exists ? version : 0)) {
      throw atPosition(
        versionConflict(operation.key, exists ? version : 0, demanded),
        "Operation",
        index,
        requested.length,
      );
    }
    if (operation.kind === "deleteEntity") {
      changed.set(operation.key, { version, exists: false });
      return operation;
    }
    changed.set(operation.key, { version: version + 1, exists: true });
    versions.push(version + 1);
    return { ...operation, version: version + 1 };
  });
  return { operations, versions };
}

function versionConflict(key: string, found: number, demanded: number): TallystickError {
  const state = found === 0 ? "does not exist" : `has version ${found}`;
  const wanted = demanded === 0 ? "it must not exist" : `version ${demanded} was expected`;
  return new TallystickError("Conflict", `Entity ${JSON.stringify(key)} ${state}, but ${wanted}. Read it again.`);
}

import { hash } from "node:crypto";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { TallystickError } from "../../../../core/errors.js";
import type { Operation } from "../../../../core/ledger/transaction.js";
import { LIMITS } from "../../../../core/limits.js";
import { type ParsedRelationship, parseRelationship } from "../../../../core/schema/reference.js";
import * as wire from "../../../../proto/generated/tallystick/v1/vault.js";
import { relationshipFromWire } from "../../../../proto/relationships.js";
import { decodeRequest } from "../../../api/decode-request.js";
import type { VaultCall } from "../../ledger-contract.js";
import { parseDeletionFilter } from "../filter.js";
import type { VaultSecrets } from "../stores/secrets.js";
import type { Vault } from "../vault.js";
import { mapItems, requireAtMost, requireEntityKey } from "../wire.js";
import { encodePrepared, type Intent, type WriteIntent } from "./prepared.js";
import type { Seeds } from "./seeds.js";

const HEADER_TAG = 0x0a;

interface Draft {
  intent: Intent;
  operations: Operation[];
}

/** Checks all that does not depend on the vault's state, which may change before the write is applied. */
export function prepare(vault: Vault, call: VaultCall): Uint8Array {
  return encodeDraft(draftOf(vault, call), call, vault.secrets, vault.shared.seeds);
}

/** The same for a call of `Write`, which needs nothing of the vault but its key. */
export function prepareOperations(call: VaultCall, secrets: VaultSecrets, seeds: Seeds): Uint8Array {
  return encodeDraft(draftWrite(decodeRequest(wire.WriteRequest, call.request)), call, secrets, seeds);
}

function encodeDraft({ intent, operations }: Draft, call: VaultCall, secrets: VaultSecrets, seeds: Seeds): Uint8Array {
  const { requestId } = call.header;
  requireAtMost(Buffer.byteLength(requestId), LIMITS.requestIdBytes, "bytes in a request id");
  const payload = secrets.tag("payload", `${call.method} ${hash("sha256", withoutHeader(call.request))}`);
  const transaction = { actor: call.actor, requestId, seed: seeds.next(), operations };
  return encodePrepared({ intent, payload, transaction });
}

function draftOf(vault: Vault, call: VaultCall): Draft {
  switch (call.method) {
    case "Write":
      return draftWrite(decodeRequest(wire.WriteRequest, call.request));
    case "ImportRelationships": {
      const { relationships } = decodeRequest(wire.ImportRelationshipsRequest, call.request);
      return { intent: { kind: "write", preconditions: [], ifVersions: [] }, operations: rows("write", relationships) };
    }
    case "ReplaceRelationships":
      return draftReplacement(decodeRequest(wire.ReplaceRelationshipsRequest, call.request));
    case "DeleteRelationships": {
      const filter = parseDeletionFilter(decodeRequest(wire.DeleteRelationshipsRequest, call.request).filter);
      return { intent: { kind: "deleteMatching", filter }, operations: [] };
    }
    case "DeploySchema": {
      const { schema: source, force } = decodeRequest(wire.DeploySchemaRequest, call.request);
      const { compiled } = vault.shared.schemas.compile(vault, source);
      return {
        intent: { kind: "deploy", force },
        operations: [{ kind: "deploySchema", version: 0, source, compiled }],
      };
    }
    case "RollbackSchema": {
      const { version, force } = decodeRequest(wire.RollbackSchemaRequest, call.request);
      return { intent: { kind: "rollback", version, force }, operations: [] };
    }
    default:
      throw new TallystickError("InvalidArgument", `${call.method} is not a write to a vault.`);
  }
}

function draftWrite(request: wire.WriteRequest): Draft {
  requireAtMost(request.operations.length, LIMITS.operationsPerWrite, "operations in one write");
  requireAtMost(request.preconditions.length, LIMITS.operationsPerWrite, "preconditions in one write");
  const intent: WriteIntent = {
    kind: "write",
    preconditions: mapItems(request.preconditions, "Precondition", parsePrecondition),
    ifVersions: [],
  };
  for (const [index, { setEntity, deleteEntity }] of request.operations.entries()) {
    const version = (setEntity ?? deleteEntity)?.ifVersion;
    if (version !== undefined) intent.ifVersions.push([index, version]);
  }
  return { intent, operations: mapItems(request.operations, "Operation", parseOperation) };
}

function parseOperation(operation: wire.Operation): Operation {
  const { write, delete: deletion, setEntity, deleteEntity } = operation;
  if ([write, deletion, setEntity, deleteEntity].filter(Boolean).length === 1) {
    if (write) return { kind: "write", relationship: parseRelationship(relationshipFromWire(write)) };
    if (deletion) return { kind: "delete", relationship: parseIdentity(deletion) };
    const key = (setEntity ?? deleteEntity)?.key ?? "";
    requireEntityKey(key);
    if (setEntity === undefined) return { kind: "deleteEntity", key };
    requireAtMost(setEntity.value.length, LIMITS.entityValueBytes, "bytes in an entity's value");
    return { kind: "setEntity", key, value: setEntity.value, version: 0 };
  }
  throw new TallystickError("InvalidArgument", "Set exactly one of write, delete, set_entity and delete_entity.");
}

function parsePrecondition({ exists, absent }: wire.Precondition): WriteIntent["preconditions"][number] {
  if (exists && !absent) return { exists: true, relationship: parseIdentity(exists) };
  if (absent && !exists) return { exists: false, relationship: parseIdentity(absent) };
  throw new TallystickError("InvalidArgument", "Set exactly one of exists and absent.");
}

function parseIdentity({ resource, relation, subject }: wire.Relationship): ParsedRelationship {
  return parseRelationship({ resource, relation, subject });
}

function draftReplacement(request: wire.ReplaceRelationshipsRequest): Draft {
  const { importId, relationships, confirm, commit, abort } = request;
  if (importId === 0 && !confirm && !abort) {
    const message = "A replacing import deletes every relationship that it does not hold. Confirm it to go on.";
    throw new TallystickError("InvalidArgument", message);
  }
  if (abort && (importId === 0 || commit || relationships.length > 0)) {
    throw new TallystickError("InvalidArgument", "To abort an import, send its id and nothing else.");
  }
  const ending = commit ? "commit" : abort ? "abort" : "none";
  return { intent: { kind: "replace", importId, ending }, operations: rows("stage", relationships) };
}

function rows(kind: "write" | "stage", relationships: wire.Relationship[]): Operation[] {
  requireAtMost(relationships.length, LIMITS.operationsPerWrite, "relationships in one chunk");
  return mapItems(relationships, "Relationship", (row) => ({
    kind,
    relationship: parseRelationship(relationshipFromWire(row)),
  }));
}

/** A retry may name the vault differently, by id for example, and is still the same write. */
function withoutHeader(request: Uint8Array): Uint8Array {
  if (request[0] !== HEADER_TAG) return request;
  const reader = new BinaryReader(request);
  reader.tag();
  reader.skip(WireType.LengthDelimited);
  return request.subarray(reader.pos);
}

import { TallystickError } from "../../../../core/errors.js";
import { floorOf } from "../../../../core/ledger/prover.js";
import * as wire from "../../../../proto/generated/tallystick/v1/vault.js";
import { decodeRequest, type RequestCodec } from "../../../api/decode-request.js";
import type { ReadResult, VaultCall } from "../../ledger-contract.js";
import type { Vault } from "../vault.js";
import { describeVault, readBlocks, readCheckpoint } from "./chain.js";
import { readCheck, readCheckBatch, readExplanation, readReceipt } from "./decisions.js";
import { parsePlainEntityRequest, readEntity } from "./entities.js";
import { readImpact } from "./impact.js";
import { readResources, readSubjects } from "./lookups.js";
import { allowsLag, CATCH_UP_MS, type Read, type Wait } from "./pin.js";
import { PlainCheck } from "./plain-check.js";
import { countRelationships, readRelationships, validateRelationships } from "./relationships.js";
import { diffSchema, listPermissions, listSchemaVersions, readSchema } from "./schemas.js";

const METHODS = new Map([
  ["DescribeVault", method(wire.DescribeVaultRequest, describeVault)],
  ["Check", method(wire.CheckRequest, readCheck)],
  ["CheckBatch", method(wire.CheckBatchRequest, readCheckBatch)],
  ["Prove", method(wire.ProveRequest, readReceipt)],
  ["Explain", method(wire.ExplainRequest, readExplanation)],
  ["LookupSubjects", method(wire.LookupSubjectsRequest, readSubjects)],
  ["LookupResources", method(wire.LookupResourcesRequest, readResources)],
  ["CountRelationships", method(wire.CountRelationshipsRequest, countRelationships)],
  ["ReadRelationships", method(wire.ReadRelationshipsRequest, readRelationships)],
  ["ValidateRelationships", method(wire.ValidateRelationshipsRequest, validateRelationships)],
  ["GetEntity", method(wire.GetEntityRequest, readEntity)],
  ["GetSchema", method(wire.GetSchemaRequest, readSchema)],
  ["ListSchemaVersions", method(wire.ListSchemaVersionsRequest, listSchemaVersions)],
  ["ListPermissions", method(wire.ListPermissionsRequest, listPermissions)],
  ["DiffSchema", method(wire.DiffSchemaRequest, diffSchema)],
  ["SchemaImpact", method(wire.SchemaImpactRequest, readImpact)],
  ["GetCheckpoint", method(wire.GetCheckpointRequest, readCheckpoint)],
  ["ReadBlocks", method(wire.ReadBlocksRequest, readBlocks)],
]);

export function read(vault: Vault, call: VaultCall, clockMs: number): ReadResult {
  const plain = call.method === "Check" ? PlainCheck.parse(call.request) : undefined;
  if (plain) return catchUp(vault, call, plain.known) ?? { response: plain.answer(vault, call.session) };
  const entity = call.method === "GetEntity" ? parsePlainEntityRequest(call.request) : undefined;
  if (entity) return catchUp(vault, call, entity.known) ?? readEntity({ vault, call, clockMs }, entity);
  const answer = METHODS.get(call.method);
  if (answer === undefined) throw new TallystickError("InvalidArgument", `${call.method} is not a read of a vault.`);
  return answer({ vault, call, clockMs });
}

function method<Request extends { header?: unknown; known?: Uint8Array | undefined }>(
  codec: RequestCodec<Request>,
  answer: (read: Read, request: Request) => ReadResult,
): (read: Read) => ReadResult {
  return (asked) => {
    const request = decodeRequest(codec, asked.call.request);
    return catchUp(asked.vault, asked.call, request.known) ?? answer(asked, request);
  };
}

/**
 * A replica that may lag waits until it has all that the client has seen. A strong read never waits: if the client has
 * seen more than there is, the vault was rolled back, and the client must find out.
 */
function catchUp(vault: Vault, call: VaultCall, known: Uint8Array | undefined): Wait | undefined {
  if (!allowsLag(call)) return undefined;
  const height = Math.max(call.header.atLeastHeight ?? 0, known ? floorOf(known) - 1 : 0);
  return height > vault.head.height ? { awaitHeight: height, waitMs: CATCH_UP_MS } : undefined;
}

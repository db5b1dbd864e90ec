import { TallystickError } from "../../../../core/errors.js";
import { diffSchemas } from "../../../../core/schema/diff.js";
import { parseName } from "../../../../core/schema/reference.js";
import { requireType } from "../../../../core/schema/resolve.js";
import * as wire from "../../../../proto/generated/tallystick/v1/vault.js";
import type { ReadResult } from "../../ledger-contract.js";
import { pageLimit } from "./pages.js";
import { atMoment, type Read } from "./pin.js";

export function readSchema(read: Read, request: wire.GetSchemaRequest): ReadResult {
  const { vault } = read;
  return atMoment(read, request, ({ snapshot }) => {
    const wanted = request.version || snapshot.schemaVersion;
    const [version] = vault.shared.schemas.versions(vault, wanted, wanted);
    if (version === undefined) {
      const message =
        wanted === 0
          ? "This vault has no schema, or had none at that point. Deploy one with `tallystick schema deploy FILE`."
          : `This vault has no schema version ${wanted}. \`tallystick schema history\` lists them.`;
      throw new TallystickError("NotFound", message);
    }
    const schema = vault.shared.schemas.source(vault, wanted);
    return { response: wire.GetSchemaResponse.encode({ version, schema }).finish() };
  });
}

/** Versions are only ever added, so the number of the last one seen is cursor enough. */
export function listSchemaVersions({ vault }: Read, { page }: wire.ListSchemaVersionsRequest): ReadResult {
  if (!/^\d{0,15}$/.test(page?.cursor ?? "")) {
    throw new TallystickError("InvalidArgument", "This cursor is not from this list. Use the one of its last reply.");
  }
  const after = Number(page?.cursor ?? "");
  const last = after + pageLimit(page?.limit);
  const versions = vault.shared.schemas.versions(vault, after + 1, last);
  const cursor = last < vault.head.schemaVersion ? String(last) : "";
  return { response: wire.ListSchemaVersionsResponse.encode({ versions, cursor }).finish() };
}

export function listPermissions({ vault }: Read, request: wire.ListPermissionsRequest): ReadResult {
  const type = requireType(vault.schema(vault.head.schemaVersion), parseName(request.resourceType, "type"));
  return { response: wire.ListPermissionsResponse.encode({ names: [...type.members.keys()] }).finish() };
}

export function diffSchema({ vault }: Read, request: wire.DiffSchemaRequest): ReadResult {
  const version = vault.head.schemaVersion;
  const before = vault.schemaOrEmpty(version);
  const after = vault.shared.schemas.compile(vault, request.schema).schema;
  const stranded = vault.record.counts.stranded(before, after);
  const changes = diffSchemas(before, after).map(({ kind, target, description, breaking, strands }) => ({
    kind,
    path: target,
    description,
    breaking,
    stranded: strands.reduce((sum, shape) => sum + stranded.countOf(shape), 0),
  }));
  return { response: wire.DiffSchemaResponse.encode({ changes, stranded: stranded.total(), version }).finish() };
}

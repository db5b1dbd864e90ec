import { TallystickError } from "../../../../core/errors.js";
import { LIMITS } from "../../../../core/limits.js";
import { type ParsedRelationship, toRelationship } from "../../../../core/schema/reference.js";
import { validateRelationship } from "../../../../core/schema/validate-relationship.js";
import * as wire from "../../../../proto/generated/tallystick/v1/vault.js";
import { relationshipFromWire, relationshipToWire } from "../../../../proto/relationships.js";
import type { ReadResult, SlicedRead } from "../../ledger-contract.js";
import { matchesKind, parseDeletionFilter, parseFilter } from "../filter.js";
import { matchRelationships, relationshipOf } from "../relationship-rows.js";
import { requireAtMost } from "../wire.js";
import { readPage } from "./pages.js";
import { beginProof, type Read } from "./pin.js";
import { schemaOf } from "./premises.js";

export function readRelationships(read: Read, request: wire.ReadRelationshipsRequest): ReadResult {
  const { vault } = read;
  const filter = parseFilter(request.filter);
  const { resource, relation, ...otherFields } = filter;
  const isOneResource = resource !== undefined && Object.keys(otherFields).length === 0;
  return readPage<ParsedRelationship>(read, request, (pinned) => ({
    *walk(after) {
      for (const match of matchRelationships(vault, pinned.snapshot, filter, after)) {
        yield match && { position: match.position, item: relationshipOf(vault, match) };
      }
    },
    charactersOf: (item) => item.resource.id.length + item.subject.id.length + (item.condition?.context.length ?? 0),
    fillsPages: isOneResource,
    *respond(items, { cursor, isFirst }) {
      const { draft, finish } = beginProof(read, pinned, request.known);
      for (const item of items) {
        draft?.relationship(item);
        yield;
      }
      if (isOneResource && isFirst && cursor === "") draft?.everyRelationship(resource, relation);
      const relationships = items.map((item) => relationshipToWire(toRelationship(item)));
      const page = { relationships, height: pinned.snapshot.height, cursor };
      return wire.ReadRelationshipsResponse.encode({ ...page, proof: finish({ schema: false }) }).finish();
    },
  }));
}

export function countRelationships({ vault }: Read, request: wire.CountRelationshipsRequest): ReadResult {
  const filter = parseDeletionFilter(request.filter);
  const { head } = vault;
  const respond = (count: number) => wire.CountRelationshipsResponse.encode({ height: head.height, count }).finish();
  if (filter.resource === undefined && filter.subject === undefined) {
    return { response: respond(vault.record.counts.total((shape) => matchesKind(filter, shape))) };
  }
  function* slices(): SlicedRead {
    let count = 0;
    for (const match of matchRelationships(vault, head, filter)) {
      if (match === undefined) yield;
      else count++;
    }
    return respond(count);
  }
  return { slices: slices() };
}

export function validateRelationships({ vault }: Read, request: wire.ValidateRelationshipsRequest): ReadResult {
  requireAtMost(request.relationships.length, LIMITS.operationsPerWrite, "relationships in one call");
  const schema = schemaOf(vault, vault.head, request.simulation);
  function* slices(): SlicedRead {
    const violations: wire.Violation[] = [];
    for (const [index, relationship] of request.relationships.entries()) {
      try {
        validateRelationship(schema, relationshipFromWire(relationship));
      } catch (error) {
        if (!(error instanceof TallystickError)) throw error;
        violations.push({ index, message: error.message });
      }
      yield;
    }
    return wire.ValidateRelationshipsResponse.encode({ violations }).finish();
  }
  return { slices: slices() };
}

import type { Facts, Index } from "../../../../core/engine/facts.js";
import { overlayIndex } from "../../../../core/engine/overlay.js";
import type { Circumstances } from "../../../../core/engine/question.js";
import { LIMITS } from "../../../../core/limits.js";
import type { Schema } from "../../../../core/schema/model.js";
import { parseRelationship } from "../../../../core/schema/reference.js";
import { validateRelationship } from "../../../../core/schema/validate-relationship.js";
import type { Relationship, Simulation } from "../../../../proto/generated/tallystick/v1/vault.js";
import { contextFromWire, relationshipFromWire } from "../../../../proto/relationships.js";
import type { Snapshot } from "../stores/block-store.js";
import type { Vault } from "../vault.js";
import { mapItems, requireAtMost } from "../wire.js";
import type { Moment, Pinned } from "./pin.js";
import { StoredIndex } from "./stored-index.js";

/** What the requests for decisions and lookups have in common. */
export interface Asking extends Moment {
  context: string;
  assume: Relationship[];
  known?: Uint8Array | undefined;
  simulation?: Simulation | undefined;
}

/** What a question is answered from. */
export interface Premises {
  schema: Schema;
  index: Index;
  circumstances: Circumstances;
}

/** With `facts`, the index reads the trie through those, as a proof's draft needs. */
export function premisesOf(vault: Vault, pinned: Pinned, request: Asking, facts?: Facts): Premises {
  const { simulation } = request;
  requireAtMost(request.assume.length, LIMITS.assumedRelationships, "assumed relationships");
  const assume = request.assume.map(relationshipFromWire);
  const circumstances = { context: parseRequestContext(request.context), assume, timeMs: pinned.timeMs };
  const schema = schemaOf(vault, pinned.snapshot, simulation);
  const stored = new StoredIndex(vault, pinned.snapshot, facts);
  return { schema, index: simulation ? simulate(stored, schema, simulation) : stored, circumstances };
}

export function parseRequestContext(text: string) {
  requireAtMost(Buffer.byteLength(text), LIMITS.contextBytes, "bytes of context");
  return contextFromWire(text);
}

export function schemaOf(vault: Vault, snapshot: Snapshot, simulation: Simulation | undefined): Schema {
  if (simulation?.schema) return vault.shared.schemas.compile(vault, simulation.schema).schema;
  return vault.schema(snapshot.schemaVersion);
}

/** A simulated state is in no block, so nothing about it can be proven. */
export function knownUnlessSimulated(request: Asking): Uint8Array | undefined {
  return request.simulation === undefined ? request.known : undefined;
}

function simulate(index: Index, schema: Schema, { add, remove }: Simulation): Index {
  requireAtMost(add.length + remove.length, LIMITS.operationsPerWrite, "simulated changes");
  return overlayIndex(index, {
    add: mapItems(add, "Added relationship", (row) => validateRelationship(schema, relationshipFromWire(row))),
    remove: mapItems(remove, "Removed relationship", (row) => parseRelationship(relationshipFromWire(row))),
  });
}

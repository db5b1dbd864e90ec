import type { Schema } from "../schema/model.js";
import { validateRelationship } from "../schema/validate-relationship.js";
import { locateError } from "./file-error.js";
import type { Row } from "./record.js";

/** Throws, naming the row, unless its relationship may be written under the schema. */
export function validateRow(schema: Schema, { relationship, path, row }: Row): void {
  try {
    validateRelationship(schema, relationship);
  } catch (thrown) {
    throw locateError(thrown, path, row);
  }
}

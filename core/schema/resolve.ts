import { TallystickError } from "../errors.js";
import type { Member, Schema, TypeDefinition } from "./model.js";
import { quote, remedyFor } from "./suggest.js";

export function requireType(schema: Schema, name: string): TypeDefinition {
  const type = schema.types.get(name);
  if (type !== undefined) return type;
  const remedy = schema.types.size === 0 ? "Deploy a schema first." : remedyFor(name, schema.types.keys());
  throw new TallystickError("SchemaViolation", `The schema has no type ${quote(name)}. ${remedy}`);
}

export function requireMember(schema: Schema, typeName: string, name: string): Member {
  const { members } = requireType(schema, typeName);
  const member = members.get(name);
  if (member !== undefined) return member;
  throw new TallystickError(
    "SchemaViolation",
    `The type "${typeName}" has no relation or permission ${quote(name)}. ${remedyFor(name, members.keys())}`,
  );
}

import { z } from "zod";
import { TallystickError } from "../../../core/errors.js";
import { LIMITS } from "../../../core/limits.js";

const values = z.record(z.string(), z.unknown());
const text = z
  .string()
  .min(1)
  .refine((value) => !/\p{Surrogate}/u.test(value), "Invalid input: half of a surrogate pair");
// With a colon in the type, or a "#" in the id, `type:id` would name something other than what was asked about.
const type = text.regex(/^[^:#]*$/, 'Invalid input: a type cannot hold ":" or "#"');
const id = text.regex(/^[^#]*$/, 'Invalid input: an id cannot hold "#"');

const anyOfType = z.object({ type, properties: values.optional() });
const party = anyOfType.extend({ id });
const action = z.object({ name: text, properties: values.optional() });
const context = values.optional();
const page = z.object({ token: z.string().optional(), limit: z.int().min(0).optional() }).optional();
const options = z.object({
  receipt: z.boolean().optional(),
  evaluations_semantic: z.enum(["execute_all", "deny_on_first_deny", "permit_on_first_permit"]).optional(),
});

export const EVALUATION = z.object({ subject: party, action, resource: party, context, options: options.optional() });
export const EVALUATIONS = z.looseObject({
  evaluations: z.array(values).max(LIMITS.checksPerBatch).optional(),
  options: options.optional(),
});
export const SUBJECT_SEARCH = z.object({ subject: anyOfType, action, resource: party, context, page });
export const RESOURCE_SEARCH = z.object({ subject: party, action, resource: anyOfType, context, page });
export const ACTION_SEARCH = z.object({ subject: party, resource: party, context, page });

export function parse<Shape>(shape: z.ZodType<Shape>, body: unknown): Shape {
  const result = shape.safeParse(body);
  if (result.success) return result.data;
  const problems = result.error.issues
    .slice(0, 5)
    .map(({ path, message }) => `${path.join(".") || "body"}: ${message}`);
  throw new TallystickError("InvalidArgument", problems.join("; "));
}

export function nameOf(object: z.infer<typeof party>): string {
  return `${object.type}:${object.id}`;
}

type WithProperties = { properties?: Record<string, unknown> | undefined };

/** Conditions see `context`, and each party's properties as a map named `subject`, `resource` or `action`. */
export function contextOf(request: {
  subject: WithProperties;
  resource: WithProperties;
  action?: WithProperties;
  context?: Record<string, unknown> | undefined;
}): string {
  const properties = (["subject", "resource", "action"] as const).flatMap((name) =>
    request[name]?.properties === undefined ? [] : [[name, request[name].properties]],
  );
  const merged = { ...request.context, ...Object.fromEntries(properties) };
  return Object.keys(merged).length === 0 ? "" : jsonOf(merged);
}

export function jsonOf(value: object): string {
  try {
    return JSON.stringify(value);
  } catch (cause) {
    throw new TallystickError("LimitExceeded", "The context is nested too deeply.", { cause });
  }
}

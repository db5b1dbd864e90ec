import { z } from "zod";

export const GROUP = "tallystick.dev";
export const VERSION = "v1alpha1";
export const API_VERSION = `${GROUP}/${VERSION}`;

/** CEL rules that the API server checks, each with the message that the user reads. */
export function rules(...entries: [rule: string, message: string][]) {
  return { "x-kubernetes-validations": entries.map(([rule, message]) => ({ rule, message })) };
}

export function listKeyedBy(key: string) {
  return { "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": [key] };
}

export const objectName = z
  .string()
  .max(253)
  .regex(/^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$/);

export const stringMap = z.record(z.string(), z.string());

/** An object that Kubernetes validates later, when it reaches a pod. */
export const opaqueObject = z.looseObject({}).meta({ "x-kubernetes-preserve-unknown-fields": true });

export const timestamp = z.string().meta({ format: "date-time" });

const condition = z.object({
  type: z.string().describe("What the condition is about."),
  status: z.enum(["True", "False", "Unknown"]).describe("Whether it holds."),
  reason: z.string().describe("The cause, as one word for programs."),
  message: z.string().describe("The cause, and the remedy if one is needed."),
  observedGeneration: z.int().describe("The generation of the spec that was judged."),
  lastTransitionTime: timestamp.describe("When the status last changed."),
});

export type Condition = z.infer<typeof condition>;

export const commonStatus = {
  observedGeneration: z.int().optional().describe("The generation of the spec that this status describes."),
  conditions: z.array(condition).meta(listKeyedBy("type")).optional().describe("Standard conditions."),
};

export interface PrinterColumn {
  name: string;
  type: "string" | "integer" | "date";
  jsonPath: string;
  /** 1 shows the column only with `-o wide`. */
  priority?: 1;
}

export function conditionColumn(name: string, type: string, field: "status" | "reason" = "status"): PrinterColumn {
  return { name, type: "string", jsonPath: `.status.conditions[?(@.type=="${type}")].${field}` };
}

/** The one source of a custom resource's types and of its CRD. */
export interface ResourceDefinition {
  kind: string;
  plural: string;
  shortNames: string[];
  description: string;
  spec: z.ZodType;
  status: z.ZodType;
  /** Rules that need the object's name. */
  rules?: ReturnType<typeof rules>;
  columns: PrinterColumn[];
}

import { z } from "zod";
import { GROUP, type ResourceDefinition, VERSION } from "../resources/common.js";
import { ledgerBackupDefinition } from "../resources/ledger-backup.js";
import { ledgerClusterDefinition } from "../resources/ledger-cluster.js";
import { regionDefinition } from "../resources/region.js";

export const DEFINITIONS = [ledgerClusterDefinition, regionDefinition, ledgerBackupDefinition];

/** JSON Schema, less the keywords that a structural schema forbids. */
export function structuralSchema(schema: z.ZodType): z.core.JSONSchema.JSONSchema {
  const { $schema: _, ...structural } = z.toJSONSchema(schema, {
    io: "input",
    unrepresentable: "any",
    override: ({ jsonSchema }) => {
      delete jsonSchema.propertyNames;
      if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
      if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
      if (jsonSchema["x-kubernetes-preserve-unknown-fields"]) {
        delete jsonSchema.additionalProperties;
        delete jsonSchema.properties;
      }
    },
  });
  return structural;
}

export function customResourceDefinition(definition: ResourceDefinition): object {
  const { kind, plural, shortNames, description } = definition;
  const openAPIV3Schema = {
    type: "object",
    description,
    required: ["spec"],
    properties: {
      apiVersion: { type: "string" },
      kind: { type: "string" },
      metadata: { type: "object", properties: { name: { type: "string", maxLength: 253 } } },
      spec: { description: "What is wanted.", ...structuralSchema(definition.spec) },
      status: { description: "What the operator last saw.", ...structuralSchema(definition.status) },
    },
    ...definition.rules,
  };
  const age = { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" };
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${plural}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: "Namespaced",
      names: {
        kind,
        listKind: `${kind}List`,
        plural,
        singular: kind.toLowerCase(),
        categories: ["tallystick"],
        ...(shortNames.length > 0 && { shortNames }),
      },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: [...definition.columns, age],
          schema: { openAPIV3Schema },
        },
      ],
    },
  };
}

import { z } from "zod";

const strings = z.record(z.string(), z.string());
const object = z.looseObject({});
const optional = <Shape extends z.ZodRawShape>(shape: Shape) =>
  z.strictObject({ enabled: z.boolean(), labels: strings, ...shape });

const values = z.strictObject({
  global: object.optional(),
  enabled: z.boolean().optional().describe("For a parent chart's condition."),
  image: z.strictObject({
    repository: z.string().min(1),
    tag: z.union([z.string(), z.int()]),
    pullPolicy: z.enum(["Always", "IfNotPresent", "Never"]),
  }),
  imagePullSecrets: z.array(z.strictObject({ name: z.string() })),
  replicaCount: z.int().min(0).max(9),
  watchNamespace: z.string().regex(/^[-a-z0-9]{0,63}$/),
  resources: object.optional(),
  nodeSelector: strings,
  tolerations: z.array(object),
  affinity: object,
  priorityClassName: z.string(),
  podAnnotations: strings,
  podMonitor: optional({ interval: z.string().regex(/^[0-9]+[smh]$/) }),
  prometheusRule: optional({ runbookUrl: z.string().regex(/^[^\s"#]+$/) }),
  dashboards: optional({}),
});

/** Helm checks the chart's values against this, so a mistyped name is refused. */
export function valuesSchema(): object {
  return z.toJSONSchema(values, { target: "draft-7" });
}

import { matchesSelector } from "./cluster/inventory.js";
import type { Context } from "./context.js";
import type { Address } from "./kube/api.js";
import { toConditions } from "./kube/conditions.js";
import { ZONE_LABEL } from "./manifests/pod-template.js";

/** A Region has nothing to run. Its status shows a mistyped selector before any pod is left pending by it. */
export async function reconcileRegion({ api, caches, reporter }: Context, address: Address): Promise<undefined> {
  const region = await api.get("Region", address);
  if (!region) return;
  const nodes = caches.Node.list().filter((node) => matchesSelector(node, region.spec.nodeSelector));
  const zones = new Set(nodes.flatMap(({ metadata }) => metadata.labels?.[ZONE_LABEL] ?? []));
  const holds = nodes.length > 0;
  const explanation = holds
    ? { reason: "NodesFound", message: "Some nodes match the selector." }
    : {
        reason: "NoNodes",
        message: "No node has all the labels of nodeSelector. See `kubectl get nodes --show-labels`.",
      };
  const reported = await reporter.status("Region", region, {
    observedGeneration: region.metadata.generation,
    conditions: toConditions(region, [{ type: "Ready", holds, ...explanation }], Date.now()),
    nodes: nodes.length,
    zones: zones.size,
  });
  if (!holds && reported !== region) await reporter.event("Region", region.metadata, "Warning", explanation);
}

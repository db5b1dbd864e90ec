import { ClusterServiceDefinition } from "../../proto/generated/tallystick/v1/cluster.js";
import type { Service } from "../api/call.js";
import { typedService } from "../api/typed-service.js";
import { newClusterToken } from "../tenants/tokens.js";
import { newRegion, requireUsableToken } from "./founding.js";
import type { Lifecycle } from "./lifecycle.js";
import type { Locator } from "./locate.js";
import { promoteNode, removeNode, SUSPEND_BALANCING, transferLeader } from "./membership.js";
import type { Parts } from "./parts.js";
import { reportReplicas } from "./readiness.js";
import { planRegion, planRegionDeletion } from "./regions.js";
import { CLUSTER_RULES } from "./rules.js";
import { clusterStatus, regionStatus, replicationStatus } from "./status.js";
import { survey } from "./survey.js";

export function clusterService(parts: Parts, lifecycle: Lifecycle, locator: Locator): Service {
  const { directory, peers, nodeId } = parts;
  SUSPEND_BALANCING.serve(peers, () => lifecycle.suspendBalancing());
  return typedService(ClusterServiceDefinition.methods, CLUSTER_RULES, {
    async init(request) {
      const adminToken = request.adminToken || newClusterToken();
      requireUsableToken(adminToken);
      return { clusterId: await lifecycle.init(adminToken, request.restoreFrom), adminToken };
    },
    locate: (request, call) => locator.locate(request, call.credential),
    async getNodeStatus() {
      const reason = lifecycle.whyNotReady();
      return {
        id: nodeId,
        clusterId: parts.identity.record.clusterId ?? "",
        phase: lifecycle.phase,
        region: parts.region,
        address: peers.self.address,
        version: parts.options.version,
        ready: reason === undefined,
        reason: reason ?? "",
        groups: reportReplicas(parts).map((report) =>
          replicationStatus(directory.state, report.id, report, report.caughtUp ? [nodeId] : []),
        ),
      };
    },
    getClusterStatus: () => clusterStatus(parts),
    async promoteNode({ node }) {
      await promoteNode(parts, node);
      return {};
    },
    removeNode: async ({ node }) => ({ done: await removeNode(parts, node) }),
    transferLeader: async (request) => ({ groups: await transferLeader(parts, request) }),
    async createRegion(request) {
      await directory.update((state) => planRegion(state, request));
      return regionStatus(directory.state, directory.state.regions.get(request.name) ?? newRegion(request.name));
    },
    listRegions: async () => ({ regions: (await clusterStatus(parts)).regions }),
    async deleteRegion({ name }) {
      await directory.refresh();
      const seen = await survey(peers, directory.state);
      await directory.update((state) => planRegionDeletion(state, seen, name));
      return {};
    },
  });
}

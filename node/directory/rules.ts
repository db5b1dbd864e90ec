import type { MethodRule } from "../api/call.js";

export const CLUSTER_RULES = {
  Init: { scope: "cluster", role: "admin", effect: "write" },
  Locate: { scope: "cluster", role: "reader", effect: "read" },
  GetNodeStatus: { scope: "cluster", role: "reader", effect: "read" },
  GetClusterStatus: { scope: "cluster", role: "reader", effect: "read" },
  PromoteNode: { scope: "cluster", role: "admin", effect: "write" },
  RemoveNode: { scope: "cluster", role: "admin", effect: "write" },
  TransferLeader: { scope: "cluster", role: "admin", effect: "write" },
  CreateRegion: { scope: "cluster", role: "admin", effect: "write" },
  ListRegions: { scope: "cluster", role: "reader", effect: "read" },
  DeleteRegion: { scope: "cluster", role: "admin", effect: "write" },
} as const satisfies Record<string, MethodRule>;

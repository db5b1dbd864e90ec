import { type Observation, slotsOf } from "./observation.js";
import { blocked, type Step, wait } from "./step.js";

/** The id of the ledger that these pods belong to: the recorded one, or else that of the volumes that were kept. */
export function clusterIdOf(observation: Observation): string | undefined {
  if (observation.recorded.clusterId) return observation.recorded.clusterId;
  const nodes = slotsOf(observation).flatMap((slot) => slot.node ?? []);
  const ids = new Set(nodes.filter((node) => node.phase === "member").map((node) => node.clusterId));
  return ids.size === 1 ? [...ids][0] : undefined;
}

export function refuseMixedLedgers(observation: Observation): Step | undefined {
  const joined = slotsOf(observation).filter((slot) => slot.node?.clusterId);
  const ours = observation.recorded.clusterId ?? joined[0]?.node?.clusterId;
  const foreign = joined.find((slot) => slot.node?.clusterId !== ours);
  if (!foreign) return undefined;
  return blocked(
    "ForeignVolume",
    `The volume of ${foreign.name} belongs to the ledger ${foreign.node?.clusterId}, not to ${ours}. ` +
      "Delete the claims and pods of the ledger that you do not want.",
  );
}

/**
 * A ledger is founded only when every volume that exists has said that it is empty. A silent one may hold the
 * ledger: a pod 0 that has lost its disk looks exactly like the first pod of a new cluster.
 */
export function planFounding(observation: Observation): Step {
  const slots = slotsOf(observation);
  const begun = slots.find(({ node }) => node && (node.phase !== "empty" || node.clusterId !== ""));
  if (begun) return wait("Founding", `Waiting for ${begun.name}, which is ${begun.node?.phase}.`);

  const silent = slots.find((slot) => !slot.node && slot.claim && slot.claim.phase !== "Pending");
  if (silent) return wait("Starting", `Waiting for ${silent.name} to start, since its volume may hold a ledger.`);

  // A call to an earlier founder may still be on its way, so no other is chosen while that one has a volume.
  const chosen = slots.find((slot) => slot.name === observation.recorded.founder && (slot.node || slot.claim));
  const founder = chosen ?? observation.regions[0]?.slots[0];
  if (!founder?.node) return wait("Starting", `Waiting for ${founder?.name} to start.`);
  const reason = "Founding";
  if (!chosen) return { kind: "chooseFounder", pod: founder.name, reason, message: `Chose ${founder.name} to found.` };
  return { kind: "found", pod: founder.name, reason, message: `Founding the ledger on ${founder.name}.` };
}

/** What to say of a ledger that was founded and whose directory does not answer. */
export function explainSilence(observation: Observation): Step {
  const slots = slotsOf(observation);
  if (slots.every((slot) => slot.node?.phase === "empty")) {
    return blocked(
      "VolumesLost",
      "Every volume is empty, and a ledger is never founded twice. Restore a backup into a new LedgerCluster, " +
        "or delete this one and apply it again to start afresh.",
    );
  }
  const silent = slots.filter((slot) => !slot.node).map((slot) => slot.name);
  const detail = silent.length > 0 ? ` Not answering: ${silent.join(", ")}.` : "";
  return wait("NoQuorum", `The ledger's directory has no leader.${detail}`);
}

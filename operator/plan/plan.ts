import { clusterIdOf, explainSilence, planFounding, refuseMixedLedgers } from "./founding.js";
import {
  addShards,
  clearVolume,
  dropRegion,
  growStatefulSet,
  isHealthyVoter,
  moveMisplacedMember,
  promoteLearner,
  refuseToDropTenants,
  removeLostMember,
  shrinkRegion,
  targetReplicas,
  type View,
  whyImmovable,
} from "./membership.js";
import type { Observation } from "./observation.js";
import { Quorum } from "./quorum.js";
import { replaceBrokenPod, restartNextPod } from "./rollout.js";
import { blocked, isAction, type Step, wait } from "./step.js";

/** The next safe step. Repairs come before changes of size, and those before upgrades. */
export function plan(observation: Observation): Step {
  const step = refuseMixedLedgers(observation) ?? growStatefulSet(observation) ?? replaceBrokenPod(observation);
  if (step) return step;
  const next = planLedger(observation);
  return isAction(next) || next.kind === "blocked" ? next : (reportStuckPod(observation) ?? next);
}

function planLedger(observation: Observation): Step {
  const { ledger } = observation;
  if (!clusterIdOf(observation)) return planFounding(observation);
  if (!ledger) return explainSilence(observation);
  const view: View = { ...observation, ledger, quorum: new Quorum(observation, ledger) };
  return (
    addShards(view) ??
    removeLostMember(view) ??
    clearVolume(view) ??
    promoteLearner(view) ??
    dropRegion(view) ??
    shrinkRegion(view) ??
    moveMisplacedMember(view) ??
    restartNextPod(view) ??
    explainWait(view) ??
    refuseToDropTenants(view) ?? { kind: "settled", reason: "Settled", message: "The ledger matches its spec." }
  );
}

function reportStuckPod({ regions }: Observation): Step | undefined {
  for (const region of regions) {
    const slot = region.slots.find(({ pod }) => pod?.stuck && !pod.terminating);
    if (!slot?.pod) continue;
    const advice =
      slot.pod.scheduled || region.hasNodes
        ? `See \`kubectl describe pod ${slot.name}\`, and correct or revert the spec.`
        : `No ready node matches the Region ${region.name}: see \`kubectl get nodes --show-labels\`.`;
    return blocked(
      "PodStuck",
      `${slot.name} cannot start (${slot.pod.stuck}), so no other pod is restarted. ${advice}`,
    );
  }
  return undefined;
}

function explainWait(view: View): Step | undefined {
  const { regions, ledger, quorum } = view;
  const restoring = regions.find(({ name }) =>
    ledger.regions.some((known) => known.name === name && known.awaitingRestore),
  );
  if (restoring) {
    const reason = restoring.slots.find(({ node }) => node?.reason)?.node?.reason ?? "";
    return wait("Restoring", `Reading the backup of ${restoring.name}. ${reason}`.trim());
  }
  const lost = quorum.lost()[0];
  if (lost) return wait("NoQuorum", `Most voters of ${lost.region || "the directory"} are down or behind.`);

  for (const region of regions) {
    const target = targetReplicas(region, ledger);
    const unwell = region.slots.slice(0, target).find((slot) => !isHealthyVoter(ledger, slot));
    if (unwell) return wait("WaitingForPod", `Waiting for ${unwell.name} to be a ready voter.`);
  }
  for (const region of regions) {
    const surplus = region.slots[targetReplicas(region, ledger)];
    if (surplus) return wait("ScalingDown", `Waiting for ${region.slots.at(-1)?.name} to go.`);
    const outdated = region.slots.find(({ pod }) => pod?.outdated);
    if (outdated?.pod?.misplaced && whyImmovable(region)) {
      return blocked(
        "PodOutsideRegion",
        `${outdated.name} cannot be restarted outside its Region, and ${whyImmovable(region)}.`,
      );
    }
    if (outdated) return wait("Upgrading", `Waiting until ${outdated.name} can be restarted.`);
    if (!region.templateCurrent) return wait("Upgrading", `Waiting for the StatefulSet of ${region.name}.`);
    const deleted = region.slots.find(({ claim }) => claim?.terminating);
    if (deleted) {
      const message = `The claim of ${deleted.name} was deleted, but the ledger cannot spare it. Raise replicas to three.`;
      return blocked("VolumeNeeded", message);
    }
  }
  return ledger.settled ? undefined : wait("Rebalancing", "Waiting for the ledger to settle its groups.");
}

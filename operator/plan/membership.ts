import { type Ledger, membersAt, type Observation, type RegionState, type Slot, slotsOf } from "./observation.js";
import { type Quorum, REDUNDANT_VOTERS } from "./quorum.js";
import { blocked, type Step, wait } from "./step.js";

/** An observation in which the ledger answered. */
export interface View extends Observation {
  ledger: Ledger;
  quorum: Quorum;
}

/** How many pods the region should end with. One that was dropped keeps them while it holds tenants. */
export function targetReplicas(region: RegionState, ledger: Ledger): number {
  if (region.wanted) return region.wanted.replicas;
  return ledger.regions.some((known) => known.name === region.name) ? region.replicas : 0;
}

/** Every member keeps its pod until it has been removed, even if someone scales the StatefulSet by hand. */
export function growStatefulSet({ regions, ledger }: Observation): Step | undefined {
  for (const { name, wanted, replicas, slots } of regions) {
    const lastMember = slots.findLastIndex((slot) => (ledger ? membersAt(ledger, slot).length > 0 : false));
    const needed = Math.max(wanted?.replicas ?? 0, lastMember + 1);
    if (needed <= replicas) continue;
    return {
      kind: "scale",
      region: name,
      replicas: needed,
      reason: "ScalingUp",
      message: `Growing ${name} to ${needed}.`,
    };
  }
  return undefined;
}

export function addShards({ regions, ledger }: View): Step | undefined {
  for (const { name, wanted } of regions) {
    const known = ledger.regions.find((region) => region.name === name);
    if (!wanted || !known || known.awaitingRestore || known.shards >= wanted.shards) continue;
    const { shards } = wanted;
    return {
      kind: "setShards",
      region: name,
      shards,
      reason: "AddingShards",
      message: `Giving ${name} ${shards} shards.`,
    };
  }
  return undefined;
}

/** A member is given up only on evidence that its volume is gone. Silence is never that. */
export function removeLostMember(view: View): Step | undefined {
  if (isAnyoneLeaving(view)) return undefined;
  for (const slot of slotsOf(view)) {
    const volumeGone = !slot.node && slot.claim?.phase !== "Bound";
    for (const { id } of membersAt(view.ledger, slot)) {
      const replaced = slot.node !== undefined && slot.node.id !== id;
      if (!(replaced || volumeGone) || !view.quorum.allowsRemoval(id)) continue;
      const message = `Removing the member ${id}, since ${slot.name} has lost its volume.`;
      return { kind: "removeMember", member: id, reason: "ReplacingMember", message };
    }
  }
  return undefined;
}

/** A removed node never joins again, so a slot that is still wanted needs an empty volume. */
export function clearVolume(view: View): Step | undefined {
  for (const region of view.regions) {
    for (const slot of region.slots.slice(0, targetReplicas(region, view.ledger))) {
      const { name, pod, claim, node } = slot;
      const members = membersAt(view.ledger, slot);
      const unusable = node?.phase === "removed" || claim?.phase === "Lost" || (pod?.misplaced && region.hasNodes);
      const reason = "ReplacingMember";
      if (claim && !claim.terminating && members.length === 0 && unusable) {
        return {
          kind: "deleteClaim",
          pod: name,
          reason,
          message: `Deleting the volume of ${name}, which is no member.`,
        };
      }
      // Kubernetes keeps a deleted claim for as long as a pod uses it.
      const pinned = claim?.terminating && pod?.scheduled && !pod.terminating;
      if (pinned && members.every(({ id }) => view.quorum.holdsWithout(id))) {
        return { kind: "restartPod", pod: name, reason, message: `Deleting ${name}, so that it gets a new volume.` };
      }
    }
  }
  return undefined;
}

export function promoteLearner(view: View): Step | undefined {
  for (const region of view.regions) {
    for (const slot of region.slots.slice(0, targetReplicas(region, view.ledger))) {
      const member = membersAt(view.ledger, slot).find(({ id }) => id === slot.node?.id);
      const staying = slot.pod && !slot.pod.terminating && !slot.claim?.terminating;
      if (member?.role !== "learner" || !member.caughtUp || !staying) continue;
      if (slot.pod?.misplaced && region.hasNodes) {
        const message = `Removing the learner ${slot.name}, which is outside ${region.name}.`;
        return { kind: "removeMember", member: member.id, reason: "MovingMember", message };
      }
      return { kind: "promote", member: member.id, reason: "Promoting", message: `Promoting ${slot.name} to a voter.` };
    }
  }
  return undefined;
}

export function dropRegion(view: View): Step | undefined {
  for (const region of view.regions.filter(({ wanted }) => !wanted)) {
    const { name } = region;
    const known = view.ledger.regions.find((candidate) => candidate.name === name);
    const reason = "RemovingRegion";
    const restIsWell = areWantedSlotsHealthy(view) && view.quorum.lost().every((group) => group.region === name);
    if (known?.organizations === 0 && restIsWell) {
      return { kind: "deleteLedgerRegion", region: name, reason, message: `Removing the empty region ${name}.` };
    }
    if (!known && region.replicas === 0 && region.slots.length === 0) {
      return { kind: "deleteRegionObjects", region: name, reason, message: `Deleting the objects of ${name}.` };
    }
  }
  return undefined;
}

/** From the highest ordinal down: the member, then the pod, then the claim. */
export function shrinkRegion(view: View): Step | undefined {
  for (const region of view.regions) {
    const surplus = region.slots.slice(targetReplicas(region, view.ledger));
    const step = surplus.length > 0 ? retire(view, region, surplus) : undefined;
    if (step) return step;
  }
  return undefined;
}

function retire(view: View, region: RegionState, surplus: Slot[]): Step | undefined {
  const reason = "ScalingDown";
  const vacated = surplus.filter((slot) => membersAt(view.ledger, slot).length === 0);
  const last = vacated.find((slot) => slot.ordinal === region.replicas - 1);
  if (last) {
    return { kind: "scale", region: region.name, replicas: last.ordinal, reason, message: `Stopping ${last.name}.` };
  }
  const spare = vacated.find(
    ({ ordinal, pod, claim }) => ordinal >= region.replicas && !pod && claim?.terminating === false,
  );
  if (spare) return { kind: "deleteClaim", pod: spare.name, reason, message: `Deleting the volume of ${spare.name}.` };

  const slot = surplus.findLast((candidate) => !vacated.includes(candidate));
  const member = slot && membersAt(view.ledger, slot)[0];
  if (!member || isAnyoneLeaving(view) || !view.quorum.allowsRemoval(member.id)) return undefined;
  // The ledger may need any of the remaining nodes to take the place of this one.
  if (member.role === "voter" && !areWantedSlotsHealthy(view)) return undefined;
  return { kind: "removeMember", member: member.id, reason, message: `Removing ${slot.name} from the ledger.` };
}

/** A volume may be tied to its node, so a misplaced member is replaced by a new one, which copies from the others. */
export function moveMisplacedMember(view: View): Step | undefined {
  const { regions, ledger, quorum } = view;
  const isStranded = ({ pod, node }: Slot) => pod?.misplaced === true && !node;
  const unwell = wantedSlots(view).filter((slot) => !isHealthyVoter(ledger, slot));
  if (!unwell.every(isStranded) || isAnyoneLeaving(view)) return undefined;
  for (const region of regions.filter((candidate) => !whyImmovable(candidate))) {
    for (const slot of region.slots.filter(({ pod }) => pod?.misplaced)) {
      const [member] = membersAt(ledger, slot);
      // One that cannot run goes first, since its removal costs nothing.
      const isNext = isStranded(slot) || (unwell.length === 0 && ledger.settled);
      if (!member || !isNext || !quorum.allowsRemoval(member.id)) continue;
      const message = `Removing ${slot.name} from the ledger, to bring it back inside ${region.name}.`;
      return { kind: "removeMember", member: member.id, reason: "MovingMember", message };
    }
  }
  return undefined;
}

export function whyImmovable(region: RegionState): string | undefined {
  if (!region.hasNodes) return "no ready node matches its Region";
  if ((region.wanted?.replicas ?? 0) < REDUNDANT_VOTERS) return "a safe move needs three replicas";
  return undefined;
}

export function isHealthyVoter(ledger: Ledger, slot: Slot): boolean {
  const [member, ...others] = membersAt(ledger, slot);
  if (!member || others.length > 0 || member.id !== slot.node?.id) return false;
  return member.role === "voter" && member.caughtUp && slot.pod?.ready === true && !slot.pod.terminating;
}

function wantedSlots({ regions }: View): Slot[] {
  return regions.flatMap(({ slots, wanted }) => slots.slice(0, wanted?.replicas ?? 0));
}

function areWantedSlotsHealthy(view: View): boolean {
  return wantedSlots(view).every((slot) => isHealthyVoter(view.ledger, slot));
}

export function isAnyoneLeaving({ ledger }: View): boolean {
  return ledger.members.some((member) => member.role === "leaving");
}

export function refuseToDropTenants({ regions, ledger }: View): Step | undefined {
  for (const { name } of regions.filter(({ wanted }) => !wanted)) {
    const known = ledger.regions.find((region) => region.name === name);
    if (!known) continue;
    if (known.organizations === 0) return wait("RemovingRegion", `Waiting until ${name} can be removed safely.`);
    return blocked(
      "RegionHoldsVaults",
      `The region ${name} keeps running, because it holds organizations and their vaults. ` +
        "Move them with `tallystick org move`, delete them, or put the region back in spec.regions.",
    );
  }
  return undefined;
}

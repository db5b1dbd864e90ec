import { isAnyoneLeaving, isHealthyVoter, type View } from "./membership.js";
import { membersAt, type Observation, type Slot, slotsOf } from "./observation.js";
import { Quorum } from "./quorum.js";
import type { Step } from "./step.js";

/** From the highest ordinal down. A misplaced pod is left running: its successor could not reach its volume. */
function outdatedSlots({ regions }: Observation): Slot[] {
  return regions
    .filter((region) => region.templateCurrent)
    .flatMap((region) => region.slots.slice(0, region.replicas).reverse())
    .filter(({ pod }) => pod?.outdated && !pod.terminating && !pod.misplaced);
}

function restart(slot: Slot, leader?: string): Step {
  const message = `Restarting ${slot.name} from the newest template.`;
  return { kind: "restartPod", pod: slot.name, leader, reason: "Upgrading", message };
}

/** A pod that serves nobody is replaced out of turn, or reverting a bad image could never mend it. */
export function replaceBrokenPod(observation: Observation): Step | undefined {
  const { ledger } = observation;
  const quorum = ledger && new Quorum(observation, ledger);
  const newestIsFailing = slotsOf(observation).some(({ pod, node }) => pod && !pod.outdated && !node);
  const broken = outdatedSlots(observation).find((slot) => {
    if (slot.pod?.ready) return false;
    if (!slot.node && slot.pod?.stuck) return true;
    if (quorum && membersAt(ledger, slot).every(({ id }) => quorum.holdsWithout(id))) return true;
    // With no quorum to spare, one silent or empty pod at a time tries the new template.
    return !newestIsFailing && (!slot.node || slot.node.phase === "empty");
  });
  return broken && restart(broken);
}

/** One pod at a time, and only while all the others are well, so that a bad image stops at its first pod. */
export function restartNextPod(view: View): Step | undefined {
  const { ledger, quorum } = view;
  if (!ledger.settled || isAnyoneLeaving(view)) return undefined;
  if (!slotsOf(view).every((slot) => isHealthyVoter(ledger, slot))) return undefined;

  const candidates = outdatedSlots(view).flatMap((slot) => (slot.node ? [{ slot, id: slot.node.id }] : []));
  // A pod that cannot be spared goes last, when the image has proved itself; before it, followers precede leaders.
  const cost = (id: string) => (quorum.holdsWithout(id) ? 0 : 2) + (quorum.leads(id) ? 1 : 0);
  const [next] = candidates.sort((a, b) => cost(a.id) - cost(b.id));
  if (!next || !quorum.allowsRestart(next.id)) return undefined;
  const hasSuccessor = ledger.groups.some((group) => group.leader === next.id && group.voters.length > 1);
  return restart(next.slot, hasSuccessor ? next.id : undefined);
}

import { type Group, type Ledger, type Observation, type RegionState, slotsOf } from "./observation.js";

/** The smallest group that survives the loss of a voter. */
export const REDUNDANT_VOTERS = 3;

/** Answers what the ledger's groups can bear to lose. */
export class Quorum {
  /** Members that may be up as far as the ledger knows, but that Kubernetes shows to be gone or going. */
  private readonly doomed = new Set<string>();

  constructor(
    observation: Observation,
    private readonly ledger: Ledger,
  ) {
    const slots = new Map(slotsOf(observation).map((slot) => [slot.address, slot]));
    for (const { id, address } of ledger.members) {
      const slot = slots.get(address);
      if (slot && (!slot.pod || slot.pod.terminating || slot.node?.id !== id)) this.doomed.add(id);
    }
  }

  /** The groups that cannot commit now. */
  lost(): Group[] {
    return this.ledger.groups.filter((group) => !isMajority(this.healthy(group).length, group.voters.length));
  }

  votingIn(member: string): Group[] {
    return this.ledger.groups.filter((group) => group.voters.includes(member));
  }

  leads(member: string): boolean {
    return this.ledger.groups.some((group) => group.leader === member);
  }

  /** Whether every group in which the member votes has a quorum while it is down. */
  holdsWithout(member: string): boolean {
    return this.votingIn(member).every((group) => this.groupHoldsWithout(group, member));
  }

  /** A group of one or two voters cannot be restarted without a pause, so all that can be asked is that it be whole. */
  allowsRestart(member: string): boolean {
    return this.votingIn(member).every((group) => {
      const whole = this.healthy(group).length === group.voters.length;
      return group.voters.length < REDUNDANT_VOTERS ? whole : this.groupHoldsWithout(group, member);
    });
  }

  /** The old membership must commit the change, and the new one must be able to carry on. */
  allowsRemoval(member: string): boolean {
    return this.votingIn(member).every((group) => {
      const healthy = this.healthy(group);
      const remaining = healthy.filter((voter) => voter !== member);
      return isMajority(healthy.length, group.voters.length) && isMajority(remaining.length, group.voters.length - 1);
    });
  }

  /** Whether any one of the region's pods may be evicted. */
  allowsEviction(region: RegionState): boolean {
    return region.slots.every((slot) => !slot.node || this.holdsWithout(slot.node.id));
  }

  private groupHoldsWithout(group: Group, member: string): boolean {
    return isMajority(this.healthy(group).filter((voter) => voter !== member).length, group.voters.length);
  }

  private healthy(group: Group): string[] {
    return group.voters.filter((voter) => group.caughtUp.includes(voter) && !this.doomed.has(voter));
  }
}

function isMajority(count: number, voters: number): boolean {
  return count * 2 > voters;
}

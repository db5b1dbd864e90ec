import type { NodeId } from "../cluster/group.js";
import type { Membership } from "./stored.js";

/** Each adds or removes at most one voter, so any quorum before it overlaps any quorum after it. */
export interface MembershipChange {
  kind: "add-learner" | "promote" | "remove";
  node: NodeId;
}

export function isMember({ voters, learners }: Membership, node: NodeId): boolean {
  return voters.includes(node) || learners.includes(node);
}

export function hasQuorum({ voters }: Membership, agrees: (voter: NodeId) => boolean): boolean {
  let count = 0;
  for (const voter of voters) {
    if (agrees(voter)) count++;
  }
  return 2 * count > voters.length;
}

/** The greatest value that a quorum has reached. */
export function quorumValue({ voters }: Membership, valueAt: (voter: NodeId) => number): number {
  let best = Number.NEGATIVE_INFINITY;
  for (const voter of voters) {
    const value = valueAt(voter);
    if (value <= best) continue;
    let reached = 0;
    for (const other of voters) {
      if (valueAt(other) >= value) reached++;
    }
    if (2 * reached > voters.length) best = value;
  }
  return best;
}

export function isMade(membership: Membership, { kind, node }: MembershipChange): boolean {
  switch (kind) {
    case "add-learner":
      return isMember(membership, node);
    case "promote":
      return membership.voters.includes(node);
    case "remove":
      return !isMember(membership, node);
  }
}

export function withChange(membership: Membership, { kind, node }: MembershipChange): Membership {
  const voters = membership.voters.filter((voter) => voter !== node);
  const learners = membership.learners.filter((learner) => learner !== node);
  if (kind === "add-learner") learners.push(node);
  if (kind === "promote") voters.push(node);
  return { voters, learners };
}

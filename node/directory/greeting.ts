import { isDeepStrictEqual } from "node:util";
import { DIRECTORY_GROUP } from "../cluster/group.js";
import { PeerRefusedError } from "../cluster/peers.js";
import { describeSelf } from "./founding.js";
import type { IdentityRecord } from "./identity.js";
import { isMember } from "./observation.js";
import { type Parts, REFUSALS } from "./parts.js";
import { PeerMethod } from "./peer-method.js";

const GREET_TIMEOUT_MS = 2000;

interface Greeting {
  /** Of the members that the answering node has heard from lately. */
  addresses: string[];
  directoryGeneration: number;
}

/** What the other nodes had to say. */
export interface News {
  removal: IdentityRecord["removal"];
  directoryGeneration: number;
  /** Other refusals, such as that of a seed in another cluster. */
  refusals: PeerRefusedError[];
}

const GREET = new PeerMethod<null, Greeting>("member.greet");

export function serveGreetings({ peers, directory, identity, isUp, addressOf }: Parts): void {
  GREET.serve(peers, () => ({
    addresses: [...directory.state.nodes.keys()].filter(isUp).flatMap((node) => addressOf(node) ?? []),
    directoryGeneration: identity.record.generations[DIRECTORY_GROUP] ?? 0,
  }));
}

/** Whether the directory's group tells this node all that a greeting could. */
export function isInTouch({ directory, nodeId }: Parts): boolean {
  const { group, state, leading } = directory;
  if (group?.leader === undefined || state.nodes.get(nodeId)?.role === "leaving") return false;
  if (!leading) return true;
  // A node outside the group may have recovered the directory as well.
  const status = group.status();
  return [...state.nodes.keys()].every((node) => isMember(status, node));
}

/**
 * Calls every address at which a member may be, and those that they name in turn. Each connection tells both sides
 * where the other is now, so one seed is enough for a cluster whose addresses have all changed.
 */
export async function greetAll({ peers, directory, options }: Parts): Promise<News> {
  const news: News = { removal: undefined, directoryGeneration: 0, refusals: [] };
  const called = new Set([peers.self.address]);
  async function greet(address: string): Promise<void> {
    if (called.has(address) || address === "") return;
    called.add(address);
    try {
      const greeting = await GREET.call(peers, { address }, null, GREET_TIMEOUT_MS);
      news.directoryGeneration = Math.max(news.directoryGeneration, greeting.directoryGeneration);
      await Promise.all(greeting.addresses.map(greet));
    } catch (error) {
      if (!(error instanceof PeerRefusedError)) return;
      const reason = Object.values(REFUSALS).find((refusal) => error.message.includes(refusal));
      if (reason === undefined) news.refusals.push(error);
      else news.removal = { reason, keepsData: reason === REFUSALS.lost };
    }
  }
  await Promise.all([...options.join, ...[...directory.state.nodes.values()].map((node) => node.address)].map(greet));
  return news;
}

/** Brings this node's row up to date after a restart with another address, release or flags. */
export async function announce(parts: Parts): Promise<void> {
  const decide = (state: typeof parts.directory.state) => {
    const row = state.nodes.get(parts.nodeId);
    const value = row && { ...row, ...describeSelf(parts) };
    return isDeepStrictEqual(row, value) ? [] : [{ table: "nodes", key: parts.nodeId, value } as const];
  };
  if (decide(parts.directory.state).length > 0) await parts.directory.update(decide);
}

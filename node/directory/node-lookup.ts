import { TallystickError } from "../../core/errors.js";
import type { DirectoryState, NodeRecord } from "./records.js";

/** Shorter prefixes would make a slip of the finger name some node. */
export const SHORTEST_PREFIX = 4;

/** By id, by a prefix of it, or by address. */
export function findNode(state: DirectoryState, name: string): NodeRecord {
  const [node, ...others] = [...state.nodes.values()].filter(
    ({ id, address }) => address === name || (name.length >= SHORTEST_PREFIX && id.startsWith(name)),
  );
  if (node === undefined) {
    throw new TallystickError("NotFound", "The cluster has no such node. List them with: tallystick cluster status");
  }
  if (others.length > 0) {
    const ids = [node, ...others].map(({ id }) => id).join(", ");
    throw new TallystickError("InvalidArgument", `That could be any of the nodes ${ids}. Give one of these ids.`);
  }
  return node;
}

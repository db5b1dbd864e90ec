import { RELATIONSHIPS, resourcePrefixBytes } from "../../core/ledger/state-keys.js";
import { bitOf } from "../../core/merkle/bits.js";
import { bitsOf, childRef, type NodeStore, prefixOf } from "../../core/merkle/trie-node.js";

/** Past this, to start afresh is cheaper than to find out what changed. */
const MAX_COMPARED_NODES = 20_000;

/** The prefixes of at least all resources that differ between two roots, or undefined if there are too many. */
export function changedResources(store: NodeStore, before: number, after: number): string[] | undefined {
  const changed: string[] = [];
  const pairs: [number, number][] = [[before, after]];
  for (const [first, second] of pairs) {
    if (pairs.length > MAX_COMPARED_NODES) return undefined;
    if (first === second) continue;
    const [one, other] = [describe(store, first), describe(store, second)];
    const [upper, lower] = one.bits <= other.bits ? [one, other] : [other, one];
    if (upper.children === undefined) {
      changed.push(...[one.resource, other.resource].filter((resource) => resource !== undefined));
    } else if (lower.children !== undefined && upper.bits === lower.bits) {
      pairs.push([upper.children[0], lower.children[0]], [upper.children[1], lower.children[1]]);
    } else {
      const onLeft = bitOf(lower.prefix, upper.bits) === 0;
      pairs.push([upper.children[0], onLeft ? lower.ref : 0], [upper.children[1], onLeft ? 0 : lower.ref]);
    }
  }
  return changed;
}

interface Place {
  ref: number;
  prefix: string;
  /** Infinite where the comparison stops: inside one resource, outside the relationships, and where there is no node. */
  bits: number;
  children?: [number, number];
  resource?: string;
}

function describe(store: NodeStore, ref: number): Place {
  if (ref === 0) return { ref, prefix: "", bits: Infinity };
  const node = store.locate(ref);
  const { bytes } = store;
  const bits = bitsOf(bytes, node);
  const prefix = prefixOf(bytes, node);
  if (bits >= 8 && prefix[0] !== RELATIONSHIPS) return { ref, prefix, bits: Infinity };
  const shared = resourcePrefixBytes(prefix.charCodeAt(1));
  if (bits >= 8 * shared) return { ref, prefix, bits: Infinity, resource: prefix.slice(0, shared) };
  return { ref, prefix, bits, children: [childRef(bytes, node, 0), childRef(bytes, node, 1)] };
}

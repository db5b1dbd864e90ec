import { RELATIONSHIPS, resourcePrefixBytes } from "../../core/ledger/state-keys.js";
import { bitOf } from "../../core/merkle/bits.js";
import { bitsOf, childRef, locateNode, type NodeStore, prefixOf } from "../../core/merkle/trie-node.js";

/** Past this, to start afresh is cheaper than to find out what changed. */
const MAX_COMPARED_NODES = 20_000;

/** A node, and a key that leads to it. */
interface Link {
  ref: number;
  above: string;
}

const NOTHING: Link = { ref: 0, above: "" };

/** The prefixes of at least all resources that differ between two roots, or undefined if there are too many. */
export function changedResources(store: NodeStore, before: number, after: number): string[] | undefined {
  const changed: string[] = [];
  const pairs: [Link, Link][] = [
    [
      { ref: before, above: "" },
      { ref: after, above: "" },
    ],
  ];
  for (const [first, second] of pairs) {
    if (pairs.length > MAX_COMPARED_NODES) return undefined;
    if (first.ref === second.ref) continue;
    const [one, other] = [describe(store, first), describe(store, second)];
    const [upper, lower] = one.bits <= other.bits ? [one, other] : [other, one];
    if (upper.children === undefined) {
      changed.push(...[one.resource, other.resource].filter((resource) => resource !== undefined));
    } else if (lower.children !== undefined && upper.bits === lower.bits) {
      pairs.push([upper.children[0], lower.children[0]], [upper.children[1], lower.children[1]]);
    } else {
      const onLeft = bitOf(lower.prefix, upper.bits) === 0;
      pairs.push(
        [upper.children[0], onLeft ? lower.link : NOTHING],
        [upper.children[1], onLeft ? NOTHING : lower.link],
      );
    }
  }
  return changed;
}

interface Place {
  link: Link;
  prefix: string;
  /** Infinite where the comparison stops: inside one resource, outside the relationships, and where there is no node. */
  bits: number;
  children?: [Link, Link];
  resource?: string;
}

function describe(store: NodeStore, link: Link): Place {
  if (link.ref === 0) return { link, prefix: "", bits: Infinity };
  const node = locateNode(store, link.ref);
  const { bytes } = store;
  const bits = bitsOf(bytes, node);
  const prefix = prefixOf(bytes, node, link.above);
  if (bits >= 8 && prefix[0] !== RELATIONSHIPS) return { link, prefix, bits: Infinity };
  const shared = resourcePrefixBytes(prefix.charCodeAt(1));
  if (bits >= 8 * shared) return { link, prefix, bits: Infinity, resource: prefix.slice(0, shared) };
  const child = (side: number) => ({ ref: childRef(bytes, node, side, link.ref), above: prefix });
  return { link, prefix, bits, children: [child(0), child(1)] };
}

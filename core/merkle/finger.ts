import { firstDifference } from "./bits.js";

/** The path of the last walk down a trie. The next is often for a key nearby, and can start where the two part. */
export class Finger<Node> {
  /** How many bits of the key are known to agree with the node that `resume` gave. */
  matchedBits = 0;
  readonly #nodes: Node[] = [];
  readonly #matched: number[] = [];
  #depth = 0;
  #key = "";

  /** The deepest node of the last path that is also on the path of this key. */
  resume(key: string): Node | undefined {
    const sharedBits = firstDifference(key, this.#key, 0, 8 * Math.min(key.length, this.#key.length));
    this.#key = key;
    while (this.#depth > 0 && (this.#matched[this.#depth - 1] as number) > sharedBits) this.#depth--;
    this.matchedBits = this.#depth === 0 ? 0 : (this.#matched[this.#depth - 1] as number);
    return this.#depth === 0 ? undefined : this.#nodes[this.#depth - 1];
  }

  step(node: Node, matchedBits: number): void {
    this.#nodes[this.#depth] = node;
    this.#matched[this.#depth++] = matchedBits;
  }
}

// What the writer and the reader of a trie proof agree on. docs/proofs.md gives the whole format.

/** The first byte of a node in a proof. */
export const FLAG = { leftOpen: 1, rightOpen: 2, leaf: 4, keep: 8 } as const;

export const MAX_PROOF_NODES = 2 ** 18;
export const MAX_PROOF_DEPTH = 1024;
export const MAX_KEY_BYTES = 400;

/** How many nodes a client keeps from one proof to the next, before it starts again. */
export const MAX_KEPT_NODES = 96 * 1024;

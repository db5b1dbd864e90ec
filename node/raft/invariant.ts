/** Stops the node rather than let it act on a state that the protocol rules out. */
export function invariant(condition: boolean, expectation: string): asserts condition {
  if (!condition) throw new Error(`Raft invariant broken: ${expectation}`);
}

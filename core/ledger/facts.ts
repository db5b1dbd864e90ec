import type { Edge, Facts, ObjectKey, SubjectKind, SubjectRef } from "../engine/facts.js";
import type { Leaf, TrieView } from "../merkle/trie.js";
import { edgesPrefix, relationshipKey, type StateKeys, subjectIn } from "./state-keys.js";
import { decodeTerms } from "./state-values.js";

/** The facts in a state trie, whether stored or proven. */
export class TrieFacts implements Facts {
  constructor(
    private readonly keys: StateKeys,
    private readonly trie: TrieView,
  ) {}

  objectKey(type: string, id: string): ObjectKey {
    return this.keys.object(type, id);
  }

  find(resource: ObjectKey, relation: string, subject: SubjectRef): Edge | undefined {
    const value = this.trie.get(relationshipKey(resource, relation, subject));
    return value === undefined ? undefined : edgeOf(subject, value);
  }

  edges(resource: ObjectKey, relation: string, kind: SubjectKind): readonly Edge[] {
    const prefix = edgesPrefix(resource, relation, kind);
    return this.trie.leavesUnder(prefix).map((leaf) => edgeOf(subjectIn(leaf.key, prefix.length), leaf.value));
  }
}

/** Notes what is read through it, which is what a proof then has to show. */
export class RecordingTrie implements TrieView {
  readonly prefixes: string[] = [];

  constructor(private readonly trie: TrieView) {}

  get(key: string): string | undefined {
    this.prefixes.push(key);
    return this.trie.get(key);
  }

  leavesUnder(prefix: string): Leaf[] {
    this.prefixes.push(prefix);
    return this.trie.leavesUnder(prefix);
  }
}

function edgeOf(subject: SubjectRef, value: string): Edge {
  const { condition, expiresAtMs } = decodeTerms(value);
  return { subject, condition, expiresAtMs };
}

/** Stands for one object without naming it: in a vault, the salted digest of its type and id. Compare, never parse. */
export type ObjectKey = string;

/** One object, or with `relation`, everyone who has that relation to it. A wildcard is the object with the id `*`. */
export interface SubjectRef {
  readonly type: string;
  readonly key: ObjectKey;
  readonly relation?: string | undefined;
}

/** A stored relationship as the evaluator sees it. It may have expired. */
export interface Edge {
  readonly subject: SubjectRef;
  /** `context` is canonical JSON text, or "" when nothing is stored. */
  readonly condition?: { readonly name: string; readonly context: string } | undefined;
  readonly expiresAtMs?: number | undefined;
}

/** Wildcards count as objects. */
export type SubjectKind = "object" | "userset";

/**
 * Everything that the evaluator may know about one state of a vault. A source that cannot tell (a proof that leaves
 * the fact out, a page that cannot be read) throws, and the evaluator lets that pass: unknown is never absent.
 */
export interface Facts {
  objectKey(type: string, id: string): ObjectKey;
  /** The relationship between exactly these, if there is one. */
  find(resource: ObjectKey, relation: string, subject: SubjectRef): Edge | undefined;
  /** All relationships of one kind under a resource and relation, in an order that depends only on the state. */
  edges(resource: ObjectKey, relation: string, kind: SubjectKind): readonly Edge[];
}

/** Turns keys back into text, for explanations and lists. */
export interface Namer {
  /** `type:id` of an object that a relationship of this state names. */
  nameOf(key: ObjectKey): string;
}

/**
 * What lookups need beyond facts. Each sequence holds exactly what is in this state (expired or not), in an order that
 * every replica repeats, because a cursor counts positions. A lookup may pause for long in the middle of one.
 */
export interface Index extends Facts, Namer {
  /** The same relationships as `edges`, which may be too many to hold at once. */
  scan(resource: ObjectKey, relation: string, kind: SubjectKind): Iterable<Edge>;
  /** The resources of one type that have a relationship of this relation to exactly this subject. */
  referrers(subject: SubjectRef, resourceType: string, relation: string): Iterable<ObjectKey>;
  /** Each object of this type that is the resource of some relationship, once. */
  resources(type: string): Iterable<ObjectKey>;
}

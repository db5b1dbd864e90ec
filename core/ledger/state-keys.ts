// The keys of a vault's state trie:
//   schema:        0x00
//   entity:        0x01, digest of the key
//   relationship:  0x02, resource, relation, kind of subject, subject, the subject's relation
// A resource's relationships lie together, and so do the resources of one type, so the facts that one check reads share
// most of their paths.
import type { ObjectKey, SubjectKind, SubjectRef } from "../engine/facts.js";
import { TallystickError } from "../errors.js";
import { LIMITS } from "../limits.js";
import { DOMAIN, HASH_BYTES, proofInvalid, toBytes, toLatin1 } from "../merkle/bytes.js";
import { hashing, Reader, Writer } from "../merkle/encoding.js";
import type { ParsedRelationship } from "../schema/reference.js";

export const SCHEMA_KEY = "\x00";
const ENTITIES = "\x01";
export const RELATIONSHIPS = "\x02";
const KIND = { object: "\x00", userset: "\x01" } as const;
const REMEMBERED_NAMES = 4096;

/** What identifies a relationship. */
export type Triple = Pick<ParsedRelationship, "resource" | "relation" | "subject">;

export class StateKeys {
  readonly #salt: string;

  constructor(readonly salt: Uint8Array) {
    this.#salt = toLatin1(salt);
  }

  /** The type in the clear, then the salted digest of type and id. */
  object(type: string, id: string): ObjectKey {
    return encodeName(type) + hashing(DOMAIN.object).latin1(this.#salt).text(type).text(id).digest();
  }

  entity(key: string): string {
    return ENTITIES + hashing(DOMAIN.entityKey).latin1(this.#salt).text(key).digest();
  }

  relationship({ resource, relation, subject }: Triple): string {
    const { type } = subject;
    const reference = { type, key: this.object(type, subject.id), relation: subject.relation };
    return relationshipKey(this.object(resource.type, resource.id), relation, reference);
  }
}

export function relationshipKey(resource: ObjectKey, relation: string, subject: SubjectRef): string {
  const kind = subject.relation ? "userset" : "object";
  return edgesPrefix(resource, relation, kind) + subject.key + encodeName(subject.relation ?? "");
}

/** Where the relationships of a resource start, or those of one of its relations. */
export function resourcePrefix(resource: ObjectKey, relation?: string): string {
  return RELATIONSHIPS + resource + (relation === undefined ? "" : encodeName(relation));
}

export function edgesPrefix(resource: ObjectKey, relation: string, kind: SubjectKind): string {
  return resourcePrefix(resource, relation) + KIND[kind];
}

/** The length of the `resourcePrefix` of a relationship's key, from the key's second byte. */
export function resourcePrefixBytes(typeBytes: number): number {
  return RELATIONSHIPS.length + 1 + typeBytes + HASH_BYTES;
}

export function typeOf(object: ObjectKey): string {
  return decodeName(object.slice(0, -HASH_BYTES));
}

/** The subject in the key of a relationship, which follows `start` bytes of `edgesPrefix`. */
export function subjectIn(key: string, start: number): SubjectRef {
  const typeEnd = start + 1 + key.charCodeAt(start);
  const end = typeEnd + HASH_BYTES;
  const type = decodeName(key.slice(start, typeEnd));
  const relation = decodeName(key.slice(end));
  if (key[start - 1] !== (relation === "" ? KIND.object : KIND.userset)) {
    throw proofInvalid("The state trie is malformed: a subject is filed under the wrong kind.");
  }
  return { type, key: key.slice(start, end), relation: relation === "" ? undefined : relation };
}

const encodeName = remembered((name) => {
  const encoded = new Writer().text(name).toLatin1();
  if (encoded.length > 1 + LIMITS.nameBytes) {
    throw new TallystickError("InvalidArgument", `A type or relation may have at most ${LIMITS.nameBytes} bytes.`);
  }
  return encoded;
});

const decodeName = remembered((encoded) => {
  const input = new Reader(toBytes(encoded), "key of a relationship");
  const name = input.text();
  input.end();
  return name;
});

/** A vault has few names, and uses them all the time. */
function remembered(convert: (text: string) => string): (text: string) => string {
  const results = new Map<string, string>();
  return (text) => {
    let result = results.get(text);
    if (result === undefined) {
      if (results.size === REMEMBERED_NAMES) results.clear();
      result = convert(text);
      results.set(text, result);
    }
    return result;
  };
}

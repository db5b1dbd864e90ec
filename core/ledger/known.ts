import { TallystickError } from "../errors.js";
import { Reader, Writer } from "../merkle/encoding.js";

/** How much of a schema's digest names it in a request. The client checks the whole digest against the state. */
export const SCHEMA_TAG_BYTES = 8;

/** What a client has verified before. A proof leaves it out. */
export interface Known {
  /** The size of the client's newest checkpoint, or zero. */
  readonly floor: number;
  /** The size of an older checkpoint that the client has yet to tie to that one, or zero. */
  readonly unlinked: number;
  /** The height of a header that the client holds, plus one; or zero. */
  readonly header: number;
  /** Names the set of trie nodes that the client keeps; zero if it keeps none. */
  readonly nodes: number;
  readonly schemaTag: string;
}

export const NOTHING_KNOWN: Known = { floor: 0, unlinked: 0, header: 0, nodes: 0, schemaTag: "" };

export function encodeKnown(known: Known): Uint8Array {
  const output = new Writer().number(known.floor).number(known.unlinked).number(known.header).number(known.nodes);
  return output.number(known.schemaTag.length).latin1(known.schemaTag).toBytes();
}

/** Bytes after the last field are for later releases. To ignore them only makes a proof longer. */
export function decodeKnown(bytes: Uint8Array): Known {
  if (bytes.length === 0) return NOTHING_KNOWN;
  const input = new Reader(bytes, "request");
  try {
    return {
      floor: input.number(),
      unlinked: input.number(),
      header: input.number(),
      nodes: input.number(),
      schemaTag: input.latin1(input.number()),
    };
  } catch (cause) {
    throw new TallystickError("InvalidArgument", "The field `known` is malformed. Leave it empty for a whole proof.", {
      cause,
    });
  }
}

// The bytes that the hash of a trie node covers:
//   leaf:   0x10, bits (2), key,    value length (2), value
//   branch: 0x11, bits (2), prefix, left hash, right hash
import { bytesFor, lastByteMask } from "./bits.js";
import { DOMAIN, type Hash } from "./bytes.js";
import { hashing } from "./encoding.js";

export const MAX_VALUE_BYTES = 0xffff;

export function leafHash(key: string, value: string): Hash {
  return hashing(DOMAIN.trieLeaf)
    .uint16(key.length * 8)
    .latin1(key)
    .uint16(value.length)
    .latin1(value)
    .digest();
}

/** The branch's prefix is the first `bits` bits of `key`. */
export function branchHash(key: string, bits: number, left: Hash, right: Hash): Hash {
  const writer = hashing(DOMAIN.trieNode).uint16(bits);
  if (bits > 0) {
    const last = bytesFor(bits) - 1;
    writer.latin1(key, 0, last).byte(key.charCodeAt(last) & lastByteMask(bits));
  }
  return writer.latin1(left).latin1(right).digest();
}

// Keys are latin1 strings, read as bits from the most significant bit of the first byte.

export function bitOf(key: string, position: number): number {
  return (key.charCodeAt(position >>> 3) >>> (7 - (position & 7))) & 1;
}

export function bytesFor(bits: number): number {
  return (bits + 7) >>> 3;
}

/** Keeps the bits of a prefix's last byte that belong to it. */
export function lastByteMask(bits: number): number {
  return (0xff00 >>> (((bits - 1) & 7) + 1)) & 0xff;
}

/** The first bit before `limit` in which two keys differ, or `limit`. They must agree before `from`. */
export function firstDifference(one: string, other: string, from: number, limit: number): number {
  for (let index = from >>> 3; index << 3 < limit; index++) {
    const difference = one.charCodeAt(index) ^ other.charCodeAt(index);
    if (difference !== 0) return Math.min(limit, (index << 3) + Math.clz32(difference) - 24);
  }
  return limit;
}

/** In a sorted range of keys that agree before `position`: the first that has that bit set, or `end`. */
export function firstWithBitSet(keys: readonly string[], start: number, end: number, position: number): number {
  let low = start;
  let high = end;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (bitOf(keys[middle] as string, position) === 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

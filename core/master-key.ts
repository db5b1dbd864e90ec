import { bytesToHex, randomBytes } from "@noble/hashes/utils.js";

/** The first word of a master key's line. The number is the version of the format. */
export const MASTER_KEY_PREFIX = "tallystick-master-key-v1";

/**
 * A new master key as a file of a `--keys` directory. Within a region the highest generation is the newest key. The
 * random part of the name lets the keys of several regions share a directory, as a restore needs.
 */
export function newMasterKeyFile(generation = 1): { fileName: string; text: string } {
  return {
    fileName: `master-${generation}-${bytesToHex(randomBytes(4))}.key`,
    text: `${MASTER_KEY_PREFIX} ${bytesToHex(randomBytes(32))}\n`,
  };
}

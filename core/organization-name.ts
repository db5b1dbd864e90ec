import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex, utf8ToBytes } from "@noble/hashes/utils.js";

/** How an organization's name is known outside its region. */
export function organizationNameHash(name: string): string {
  return bytesToHex(sha256(utf8ToBytes(`tallystick organization name v1\n${name}`)));
}

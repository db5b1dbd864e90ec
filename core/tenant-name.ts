import { invalid } from "./errors.js";
import { LIMITS } from "./limits.js";
import { exceedsBytes } from "./schema/context.js";

const NAME = /^[\p{L}\p{N}][\p{L}\p{M}\p{N}._-]*$/u;

/** Refuses what cannot name an organization or a vault. Names are compared byte for byte. */
export function requireTenantName(what: "An organization" | "A vault", name: string): void {
  const refuse = (rule: string) => invalid(`${what}'s name ${rule}.`);
  if (typeof name !== "string" || name === "") throw refuse("must be given");
  if (exceedsBytes(name, LIMITS.nameBytes)) {
    throw refuse(`may have at most ${LIMITS.nameBytes} bytes`);
  }
  if (!NAME.test(name)) {
    throw refuse('must start with a letter or digit, and hold only letters, digits, ".", "_" and "-"');
  }
  if (/^(org|vlt)_/.test(name)) throw refuse('must not start with "org_" or "vlt_", as ids do');
}

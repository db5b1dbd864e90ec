import { TallystickError } from "../../core/errors.js";
import type { CreateTokenRequest } from "../../proto/generated/tallystick/v1/tenant.js";
import type { Role } from "../api/call.js";

const ROLES: readonly string[] = ["reader", "writer", "admin"] satisfies Role[];
const DESCRIPTION_BYTES = 256;
const LONGEST_LIFE_YEARS = 100;
const YEAR_MS = 365 * 24 * 3_600_000;

/** Refuses a request for a token of any scope that is malformed, and gives its role. */
export function checkTokenRequest({ role, expiresInMs, description }: CreateTokenRequest): Role {
  if (!ROLES.includes(role)) {
    throw new TallystickError("InvalidArgument", 'A token\'s role is "reader", "writer" or "admin".');
  }
  if (expiresInMs !== undefined && (expiresInMs < 1 || expiresInMs > LONGEST_LIFE_YEARS * YEAR_MS)) {
    throw new TallystickError(
      "InvalidArgument",
      `A token's life is from 1 ms to ${LONGEST_LIFE_YEARS} years, or unlimited.`,
    );
  }
  if (Buffer.byteLength(description) > DESCRIPTION_BYTES || /\p{Cc}/u.test(description)) {
    throw new TallystickError(
      "InvalidArgument",
      `A token's description is one line of at most ${DESCRIPTION_BYTES} bytes.`,
    );
  }
  return role as Role;
}

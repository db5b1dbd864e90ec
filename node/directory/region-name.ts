import { TallystickError } from "../../core/errors.js";

/** It becomes part of a certificate's URI and of a backup's path. */
export const REGION_NAME = /^[A-Za-z0-9][\w.-]{0,62}$/;

export function requireRegionName(name: string): void {
  if (REGION_NAME.test(name)) return;
  throw new TallystickError(
    "InvalidArgument",
    'A region\'s name has up to 63 letters, digits, ".", "_" and "-", and starts with a letter or a digit.',
  );
}

import { TallystickError } from "../../core/errors.js";

const MOVE_RETRY_MS = 250;

export function noSuchOrganization(): TallystickError {
  return new TallystickError(
    "NotFound",
    "There is no such organization. `tallystick org list` shows those that exist.",
  );
}

export function noSuchVault(): TallystickError {
  return new TallystickError(
    "NotFound",
    "The organization has no such vault. `tallystick vault list` shows its vaults, and `vault create` makes one.",
  );
}

export function organizationMoving(): TallystickError {
  return new TallystickError("Unavailable", "The organization is moving to another region. Try again shortly.", {
    retryAfterMs: MOVE_RETRY_MS,
  });
}

export function vaultQuarantined(): TallystickError {
  return new TallystickError(
    "Unavailable",
    "This node's copy of the vault is damaged, and is not served. " +
      "It is rebuilt from another replica if there is one; otherwise restore a backup.",
  );
}

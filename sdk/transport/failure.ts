import { isErrorKind, TallystickError } from "../../core/errors.js";
import type { Failure } from "../../proto/generated/tallystick/v1/common.js";

export function errorOfFailure(failure: Failure, requestId: string): TallystickError {
  const { kind, message, retryAfterMs } = failure;
  const details = { requestId: failure.requestId || requestId, retryAfterMs };
  if (kind !== "NotLeader") return new TallystickError(isErrorKind(kind) ? kind : "Internal", message, details);
  const remedy = 'Check with "tallystick cluster status" that most nodes are up.';
  return new TallystickError("Unavailable", `No leader could be reached (${message}). ${remedy}`, details);
}

/** One broken connection fails many calls, and each needs an error with its own id. */
export function withRequestId(error: TallystickError, requestId: string, addition = ""): TallystickError {
  return new TallystickError(error.kind, error.message + addition, {
    requestId: error.requestId ?? requestId,
    retryAfterMs: error.retryAfterMs,
    cause: error.cause,
  });
}

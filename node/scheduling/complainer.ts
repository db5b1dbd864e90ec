import type { Logger } from "pino";
import { messageOf, TallystickError } from "../../core/errors.js";

const REPEAT_AFTER_MS = 60_000;

/** Logs a failure of background work, but not the same one over and over. Such errors hold no tenant text. */
export function complainer(logger: Logger, message: string): (error: unknown) => void {
  let last = { reason: "", atMs: 0 };
  return (error) => {
    const reason = messageOf(error);
    if (reason === last.reason && Date.now() - last.atMs < REPEAT_AFTER_MS) return;
    last = { reason, atMs: Date.now() };
    logger[error instanceof TallystickError && error.retriable ? "info" : "warn"]({ reason }, message);
  };
}

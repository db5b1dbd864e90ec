import { TallystickError } from "../../core/errors.js";

/** Rejects with Unavailable if `work` takes too long. The work itself goes on. */
export function within<T>(timeoutMs: number, work: Promise<T>, message: string): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new TallystickError("Unavailable", message)), timeoutMs);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Polls, and tells whether the condition came true in time. */
export async function waitFor(condition: () => boolean | Promise<boolean>, timeoutMs: number): Promise<boolean> {
  const deadlineMs = performance.now() + timeoutMs;
  for (let pauseMs = 2; !(await condition()); pauseMs = Math.min(pauseMs * 2, 100)) {
    if (performance.now() >= deadlineMs) return false;
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
  }
  return true;
}

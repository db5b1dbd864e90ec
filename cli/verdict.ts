import { TallystickError } from "../core/errors.js";
import { report } from "./output.js";

/** For commands whose job is to verify: a proof that fails is their answer, with exit code 1, and not an error. */
export async function exitOneIfUnproven(
  flags: { json?: boolean | undefined },
  work: () => Promise<void>,
): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof TallystickError && error.kind === "ProofInvalid")) throw error;
    process.exitCode = 1;
    report(flags, { valid: false, reason: error.message }, `INVALID: ${error.message}`);
  }
}

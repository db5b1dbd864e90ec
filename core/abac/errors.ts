import { messageOf, TallystickError } from "../errors.js";

/** Policies, options or a request are malformed. `errors` lists every problem. */
export class ValidationError extends TallystickError {
  override readonly name = "ValidationError";
  readonly errors: readonly string[];

  constructor(errors: readonly string[]) {
    super("InvalidArgument", `validation failed: ${errors.join("; ")}`);
    this.errors = errors;
  }
}

export class TimeoutError extends TallystickError {
  override readonly name = "TimeoutError";

  constructor(limitMs: number) {
    super("Timeout", `policy evaluation timeout: no decision within ${limitMs} ms`);
  }
}

/** It has the kind of its cause when that is a `TallystickError`, and is otherwise Unavailable. */
export class AttributeProviderError extends TallystickError {
  override readonly name = "AttributeProviderError";
  readonly provider: string;

  constructor(provider: string, cause: unknown) {
    const kind = cause instanceof TallystickError ? cause.kind : "Unavailable";
    super(kind, `attribute provider "${provider}" failed: ${messageOf(cause)}`, { cause });
    this.provider = provider;
  }
}

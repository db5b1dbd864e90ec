import { setImmediate as nextTurn } from "node:timers/promises";
import { TallystickError } from "../../../core/errors.js";
import { LIMITS } from "../../../core/limits.js";
import { Decision, VaultServiceDefinition } from "../../../proto/generated/tallystick/v1/vault.js";
import { contextOf, EVALUATION, EVALUATIONS, jsonOf, nameOf, parse } from "./requests.js";
import type { VaultAccess } from "./vault-access.js";

const { check, describeVault, prove } = VaultServiceDefinition.methods;
const EVALUATED_AT_ONCE = 50;
/** Every item is read together with the defaults, so they cost their length that many times over. */
const MAX_DEFAULTS_LENGTH = 2 * LIMITS.contextBytes;

interface Verdict {
  decision: boolean;
  context?: Record<string, unknown>;
}

/** A question about a type or an action that the schema lacks is denied, with the reason. */
export function evaluation(vault: VaultAccess, body: unknown): Promise<Verdict> {
  return decide(vault, body).catch((error) => ({ decision: false, context: errorContext(error, ["SchemaViolation"]) }));
}

export async function evaluations(vault: VaultAccess, body: unknown): Promise<Verdict | { evaluations: Verdict[] }> {
  const { evaluations: items = [], ...defaults } = parse(EVALUATIONS, body);
  if (items.length === 0) return evaluation(vault, body);
  // Were every item malformed, nothing else would have judged the caller's token.
  await vault.call(describeVault, {});
  const fitting = Math.floor(MAX_DEFAULTS_LENGTH / jsonOf(defaults).length);
  if (fitting === 0) {
    const message = `What the evaluations have in common may take at most ${MAX_DEFAULTS_LENGTH} characters.`;
    throw new TallystickError("LimitExceeded", message);
  }
  const semantic = defaults.options?.evaluations_semantic ?? "execute_all";
  const decideItem = (item: object): Promise<Verdict> =>
    decide(vault, { ...defaults, ...item }).catch((error) => ({
      decision: false,
      context: errorContext(error, ["SchemaViolation", "InvalidArgument", "LimitExceeded"]),
    }));
  const stride = semantic === "execute_all" ? Math.min(EVALUATED_AT_ONCE, fitting) : 1;
  const verdicts: Verdict[] = [];
  while (verdicts.length < items.length) {
    verdicts.push(...(await Promise.all(items.slice(verdicts.length, verdicts.length + stride).map(decideItem))));
    if (semantic === (verdicts.at(-1)?.decision ? "permit_on_first_permit" : "deny_on_first_deny")) break;
    // A malformed item is answered without a wait.
    await nextTurn();
  }
  return { evaluations: verdicts };
}

/** Describes an error of one of these kinds, and throws any other. */
export function errorContext(error: unknown, kinds: readonly TallystickError["kind"][]): Record<string, unknown> {
  if (!(error instanceof TallystickError && kinds.includes(error.kind))) throw error;
  return { error: { status: 400, message: error.message } };
}

async function decide(vault: VaultAccess, body: unknown): Promise<Verdict> {
  const request = parse(EVALUATION, body);
  const question = {
    subject: nameOf(request.subject),
    permission: request.action.name,
    resource: nameOf(request.resource),
    context: contextOf(request),
  };
  if (request.options?.receipt) {
    const receipt: { allowed: boolean } = JSON.parse((await vault.call(prove, question)).receipt);
    return { decision: receipt.allowed, context: { receipt } };
  }
  const { decision, missing } = await vault.call(check, question);
  if (decision === Decision.DECISION_CONDITIONAL) return { decision: false, context: { missing } };
  return { decision: decision === Decision.DECISION_ALLOWED };
}

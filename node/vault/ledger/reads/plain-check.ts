import { check } from "../../../../core/engine/check.js";
import type { Decision, Question } from "../../../../core/engine/question.js";
import { CheckResponse } from "../../../../proto/generated/tallystick/v1/vault.js";
import type { Vault } from "../vault.js";
import { DECISIONS, NO_BYTES } from "../wire.js";
import { ExpiryWatch } from "./decision-cache.js";
import { liveTimeMs } from "./pin.js";
import { beginResponse, bytesTag, endResponse, FieldScanner, numberTag } from "./plain-messages.js";

const [HEADER, SUBJECT, PERMISSION, RESOURCE] = [bytesTag(1), bytesTag(2), bytesTag(3), bytesTag(4)];
const [NOW, KNOWN] = [numberTag(8), bytesTag(9)];
const [DECISION, HEIGHT, PROOF] = [numberTag(1), numberTag(2), bytesTag(5)];

/** A check of the present with no context, assumptions or simulation. */
export class PlainCheck {
  private constructor(
    private readonly fields: FieldScanner,
    private readonly questionStart: number,
    private readonly questionEnd: number,
    private readonly nowMs: number,
    readonly known: Uint8Array | undefined,
  ) {}

  /** Undefined for any other request, well formed or not. */
  static parse(request: Uint8Array): PlainCheck | undefined {
    const fields = new FieldScanner(request);
    if (!fields.skip(HEADER)) return undefined;
    const start = fields.position;
    if (!fields.skip(SUBJECT) || !fields.skip(PERMISSION) || !fields.skip(RESOURCE)) return undefined;
    const parsed = new PlainCheck(fields, start, fields.position, fields.number(NOW), fields.optionalBytes(KNOWN));
    return fields.done ? parsed : undefined;
  }

  answer(vault: Vault, session: number): Uint8Array {
    const { head } = vault;
    const { known } = this;
    const timeMs = liveTimeMs(head, this.nowMs);
    if (known === undefined) return this.#answerWithoutProof(vault, timeMs);
    const draft = vault.prover.draft(head.height);
    const decision = check(vault.schema(head.schemaVersion), draft.facts, this.#question(timeMs));
    return encodeResponse(decision, head.height, draft.view({ known, session, schema: true }));
  }

  #answerWithoutProof(vault: Vault, timeMs: number): Uint8Array {
    const { head } = vault;
    const question = this.fields.bytes.toString("latin1", this.questionStart, this.questionEnd);
    const key = `${vault.cachePrefix}${head.height} ${question}`;
    const cached = vault.shared.decisions.get(key);
    if (cached !== undefined && cached.fromMs <= timeMs && timeMs < cached.untilMs) {
      return encodeResponse(cached.decision, head.height, NO_BYTES);
    }
    const facts = new ExpiryWatch(vault.facts(head), timeMs);
    const decision = check(vault.schema(head.schemaVersion), facts, this.#question(timeMs));
    vault.shared.decisions.set(key, { decision, fromMs: facts.fromMs, untilMs: facts.untilMs });
    return encodeResponse(decision, head.height, NO_BYTES);
  }

  #question(timeMs: number): Question {
    const { fields } = this;
    fields.position = this.questionStart;
    return { subject: fields.text(), permission: fields.text(), resource: fields.text(), timeMs };
  }
}

function encodeResponse({ outcome, missing }: Decision, height: number, proof: Uint8Array): Uint8Array {
  const decision = DECISIONS[outcome];
  if (missing.length > 0) return CheckResponse.encode({ decision, height, missing: [...missing], proof }).finish();
  return endResponse(beginResponse().byte(DECISION).byte(decision).byte(HEIGHT).number(height), PROOF, proof);
}

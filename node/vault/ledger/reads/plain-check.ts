import { check } from "../../../../core/engine/check.js";
import type { Decision, Question } from "../../../../core/engine/question.js";
import { CheckResponse } from "../../../../proto/generated/tallystick/v1/vault.js";
import { decodeText } from "../../../api/decode-request.js";
import type { Vault } from "../vault.js";
import { DECISIONS, NO_BYTES } from "../wire.js";
import { ExpiryWatch } from "./decision-cache.js";
import { liveTimeMs } from "./pin.js";

// Protobuf tags: a field's number, times eight, plus its wire type.
const [HEADER, SUBJECT, PERMISSION, RESOURCE, NOW, KNOWN] = [0x0a, 0x12, 0x1a, 0x22, 0x40, 0x4a];
const [DECISION, HEIGHT, PROOF] = [0x08, 0x10, 0x2a];
/** Enough for any safe integer that a clock or a length could give. */
const LONGEST_VARINT_BYTES = 7;

/**
 * A check of the present with no context, assumptions or simulation: nearly every call. The generated codec would cost
 * more than a cached answer does, so this reads the fields itself, and only in the order in which encoders write them.
 */
export class PlainCheck {
  known: Uint8Array | undefined;
  #nowMs = 0;
  #position = 0;
  readonly #bytes: Buffer;
  #questionStart = 0;
  #questionEnd = 0;

  private constructor(request: Uint8Array) {
    this.#bytes = Buffer.from(request.buffer, request.byteOffset, request.length);
  }

  /** Undefined for any other request, well formed or not. */
  static parse(request: Uint8Array): PlainCheck | undefined {
    const parsed = new PlainCheck(request);
    return parsed.#scan() ? parsed : undefined;
  }

  answer(vault: Vault, session: number): Uint8Array {
    const { head } = vault;
    const { known } = this;
    const timeMs = liveTimeMs(head, this.#nowMs);
    if (known === undefined) return this.#answerWithoutProof(vault, timeMs);
    const draft = vault.prover.draft(head.height);
    const decision = check(vault.schema(head.schemaVersion), draft.facts, this.#question(timeMs));
    return encodeResponse(decision, head.height, draft.finish({ known, session, schema: true }));
  }

  #answerWithoutProof(vault: Vault, timeMs: number): Uint8Array {
    const { head } = vault;
    const key = `${vault.cachePrefix}${head.height} ${this.#bytes.toString("latin1", this.#questionStart, this.#questionEnd)}`;
    const cached = vault.shared.decisions.get(key);
    if (cached !== undefined && cached.fromMs <= timeMs && timeMs < cached.untilMs) return cached.response;
    const facts = new ExpiryWatch(vault.facts(head), timeMs);
    const decision = check(vault.schema(head.schemaVersion), facts, this.#question(timeMs));
    const response = encodeResponse(decision, head.height, NO_BYTES);
    vault.shared.decisions.set(key, { response, fromMs: facts.fromMs, untilMs: facts.untilMs });
    return response;
  }

  #scan(): boolean {
    if (!this.#skip(HEADER)) return false;
    this.#questionStart = this.#position;
    if (!this.#skip(SUBJECT) || !this.#skip(PERMISSION) || !this.#skip(RESOURCE)) return false;
    this.#questionEnd = this.#position;
    if (this.#take(NOW)) this.#nowMs = this.#varint();
    if (this.#take(KNOWN)) {
      const length = this.#varint();
      this.known = this.#bytes.subarray(this.#position, this.#position + length);
      this.#position += length;
    }
    return this.#position === this.#bytes.length;
  }

  #question(timeMs: number): Question {
    this.#position = this.#questionStart;
    return { subject: this.#text(), permission: this.#text(), resource: this.#text(), timeMs };
  }

  #text(): string {
    this.#position++;
    const length = this.#varint();
    this.#position += length;
    const text = this.#bytes.toString("utf8", this.#position - length, this.#position);
    return text.includes("\ufffd") ? decodeText(this.#bytes.subarray(this.#position - length, this.#position)) : text;
  }

  #take(tag: number): boolean {
    if (this.#bytes[this.#position] !== tag) return false;
    this.#position++;
    return true;
  }

  #skip(tag: number): boolean {
    if (!this.#take(tag)) return false;
    const length = this.#varint();
    this.#position += length;
    return true;
  }

  /** One that is too long or cut short moves past the end, which fails the scan. */
  #varint(): number {
    let value = 0;
    for (let count = 0, scale = 1; count < LONGEST_VARINT_BYTES; count++, scale *= 128) {
      const byte = this.#bytes[this.#position++] ?? 0;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    this.#position = this.#bytes.length + 1;
    return 0;
  }
}

function encodeResponse({ outcome, missing }: Decision, height: number, proof: Uint8Array): Uint8Array {
  const decision = DECISIONS[outcome];
  if (missing.length > 0) return CheckResponse.encode({ decision, height, missing: [...missing], proof }).finish();
  const head = [DECISION, decision, HEIGHT];
  pushVarint(head, height);
  if (proof.length === 0) return new Uint8Array(head);
  head.push(PROOF);
  pushVarint(head, proof.length);
  const response = Buffer.allocUnsafe(head.length + proof.length);
  response.set(head);
  response.set(proof, head.length);
  return response;
}

function pushVarint(bytes: number[], value: number): void {
  let rest = value;
  for (; rest >= 0x80; rest = Math.floor(rest / 128)) bytes.push((rest % 128) + 0x80);
  bytes.push(rest);
}

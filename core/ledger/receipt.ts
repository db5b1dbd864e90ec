import type { Question } from "../engine/question.js";
import { isRecord } from "../is-record.js";
import { LIMITS } from "../limits.js";
import { fromBase64, proofInvalid, toBytes } from "../merkle/bytes.js";
import { Reader } from "../merkle/encoding.js";
import { ProvenTrie } from "../merkle/proof-reader.js";
import { assertCurrentAt, currentUntilMs, decodeAnchor, PROOF_FORMAT, verifyHeader } from "./anchor.js";
import type { Header } from "./block.js";
import { type Claim, hashClaim, makeClaim, RECEIPT_FORMAT, type Receipt } from "./claim.js";
import { distrusting, ProvenState, readSchema } from "./proven-state.js";
import { StateKeys } from "./state-keys.js";
import type { Checkpoint, VaultKey } from "./statements.js";

export type { Claim, Receipt } from "./claim.js";

const MAX_RECEIPT_CHARACTERS = 2 * LIMITS.proofBytes;
const TEXT_FIELDS = ["subject", "permission", "resource", "time", "checkpoint", "proof", "signature"] as const;

export interface OpenedReceipt {
  readonly receipt: Receipt;
  readonly claim: Claim;
  readonly checkpoint: Checkpoint;
  readonly header: Header;
  /** Until when the block is proven to have been the newest, or zero. */
  readonly untilMs: number;
}

/** Verifies a receipt, or its JSON text. The claim is worked out anew, and every field must agree with it. */
export function openReceipt(given: unknown, key: VaultKey): OpenedReceipt {
  const receipt = readReceipt(given);
  const checkpoint = key.openCheckpoint(receipt.checkpoint);
  const input = new Reader(toBytes(readBase64(receipt, "proof")), "receipt's proof");
  input.version(PROOF_FORMAT);
  const anchor = decodeAnchor(input.bytes());
  const strayParts = anchor.checkpoint.length + anchor.consistency.length + anchor.link.length;
  if (anchor.header === undefined || anchor.rootHash !== checkpoint.rootHash || strayParts > 0) {
    throw proofInvalid("The receipt's proof does not belong with its checkpoint.");
  }
  const header = verifyHeader(anchor.header, checkpoint, key);

  const untilMs = currentUntilMs(anchor, header, checkpoint, key);
  const asOf = untilMs === 0 ? "height" : "time";
  const timeMs = asOf === "height" ? header.timeMs : Date.parse(receipt.time);
  if (Number.isNaN(timeMs)) throw proofInvalid("The receipt's time is not an RFC 3339 time.");
  if (asOf === "time") assertCurrentAt(timeMs, header, untilMs);

  const compiled = input.bytes();
  const schema = compiled.length === 0 ? undefined : readSchema(compiled, undefined);
  const state = new ProvenState(header, new StateKeys(header.salt), new ProvenTrie(header.stateRoot, input), schema);
  const { subject, permission, resource, context, assume } = receipt;
  const question: Question = { subject, permission, resource, context, assume, timeMs };
  const decision = state.decide(question);

  const claim = distrusting(() => makeClaim({ vault: key.vault, height: header.height, question, decision, asOf }));
  const { format, proof, signature } = receipt;
  const expected: Receipt = { format, ...claim, checkpoint: checkpoint.text, proof, signature };
  const wrong = firstUnequalField(expected, receipt);
  if (wrong !== undefined) {
    throw proofInvalid(`The receipt's field ${JSON.stringify(wrong)} is not what its proof shows.`);
  }
  if (!key.claimed(hashClaim(claim, header.hash), readBase64(receipt, "signature"))) {
    throw proofInvalid("The vault did not sign this question and time: the receipt was altered.");
  }
  return { receipt: expected, claim, checkpoint, header, untilMs };
}

/** Checks the types of the fields that verification starts from. It works out the others. */
function readReceipt(given: unknown): Receipt {
  const receipt = typeof given === "string" ? parseJson(given) : given;
  if (!isRecord(receipt) || typeof receipt.format !== "number") {
    throw proofInvalid("That is not a receipt. `tallystick check --receipt FILE` writes one.");
  }
  if (receipt.format !== RECEIPT_FORMAT) {
    throw proofInvalid(
      `The receipt has format ${receipt.format}, and this release reads format ${RECEIPT_FORMAT}. Upgrade Tallystick.`,
    );
  }
  const { context, assume } = receipt;
  const wellTyped = {
    ...Object.fromEntries(TEXT_FIELDS.map((field) => [field, typeof receipt[field] === "string"])),
    context: isRecord(context),
    assume: Array.isArray(assume) && assume.every(isRecord),
  };
  for (const [field, good] of Object.entries(wellTyped)) {
    if (!good) throw proofInvalid(`The receipt's field "${field}" is missing or of the wrong type.`);
  }
  return receipt as unknown as Receipt;
}

function parseJson(text: string): unknown {
  if (text.length > MAX_RECEIPT_CHARACTERS) throw proofInvalid("That is too long to be a receipt.");
  try {
    // Trimming also takes off a byte-order mark.
    return JSON.parse(text.trim());
  } catch (cause) {
    throw proofInvalid("The receipt is not JSON. It may have been cut short.", cause);
  }
}

function readBase64(receipt: Receipt, field: "proof" | "signature"): string {
  const bytes = receipt[field].length > MAX_RECEIPT_CHARACTERS ? undefined : fromBase64(receipt[field]);
  if (bytes === undefined) throw proofInvalid(`The receipt's field "${field}" is not base64, or is too long.`);
  return bytes;
}

function firstUnequalField(expected: object, actual: object): string | undefined {
  const wanted = new Map(Object.entries(expected));
  const found = new Map(Object.entries(actual));
  return [...wanted.keys(), ...found.keys()].find((name) => !sameJson(wanted.get(name), found.get(name)));
}

/** It goes no deeper than `expected` does. */
function sameJson(expected: unknown, actual: unknown): boolean {
  if (typeof expected !== "object" || expected === null || typeof actual !== "object" || actual === null) {
    return expected === actual;
  }
  if (Array.isArray(expected) !== Array.isArray(actual)) return false;
  const found = new Map(Object.entries(actual));
  const wanted = Object.entries(expected).filter(([, value]) => value !== undefined);
  const extra = [...found.values()].filter((value) => value !== undefined).length - wanted.length;
  return extra === 0 && wanted.every(([name, value]) => sameJson(value, found.get(name)));
}

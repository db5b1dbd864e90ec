import { BinaryReader } from "@bufbuild/protobuf/wire";
import type { Outcome } from "../../../core/engine/question.js";
import { TallystickError } from "../../../core/errors.js";
import { LIMITS } from "../../../core/limits.js";
import { Decision } from "../../../proto/generated/tallystick/v1/vault.js";
import { limitFields } from "../../api/field-limit.js";
import type { VaultCall } from "../ledger-contract.js";

export const NO_BYTES = new Uint8Array();

export const DECISIONS: Readonly<Record<Outcome, Decision>> = {
  allowed: Decision.DECISION_ALLOWED,
  denied: Decision.DECISION_DENIED,
  conditional: Decision.DECISION_CONDITIONAL,
};

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export interface RequestCodec<Request> {
  decode(reader: BinaryReader): Request;
}

export function decodeRequest<Request>(codec: RequestCodec<Request>, call: VaultCall): Request {
  requireAtMost(call.request.length, LIMITS.requestBytes, "bytes in a request");
  const reader = limitFields(new BinaryReader(call.request, decodeText));
  try {
    return codec.decode(reader);
  } catch (cause) {
    if (cause instanceof TallystickError) throw cause;
    const message = `The bytes are not a ${call.method} request. Encode it with this release's vault.proto.`;
    throw new TallystickError("InvalidArgument", message, { cause });
  }
}

/** The default decoder drops a leading U+FEFF and replaces broken sequences, which would give two ids one meaning. */
export function decodeText(bytes: Uint8Array): string {
  try {
    return utf8.decode(bytes);
  } catch (cause) {
    throw new TallystickError("InvalidArgument", "Some text in the request is not UTF-8. Encode it so.", { cause });
  }
}

export function requireAtMost(count: number, limit: number, what: string): void {
  if (count > limit) throw new TallystickError("LimitExceeded", `At most ${limit} ${what} are allowed, not ${count}.`);
}

export function requireEntityKey(key: string): void {
  if (key === "") throw new TallystickError("InvalidArgument", "An entity's key is empty. Give it one.");
  requireAtMost(Buffer.byteLength(key), LIMITS.entityKeyBytes, "bytes in an entity's key");
}

/** Maps a list from a request. If one of several items is refused, the error says which. */
export function mapItems<Item, Result>(items: readonly Item[], noun: string, map: (item: Item) => Result): Result[] {
  return items.map((item, index) => {
    try {
      return map(item);
    } catch (error) {
      throw atPosition(error, noun, index, items.length);
    }
  });
}

export function atPosition(error: unknown, noun: string, index: number, count: number): unknown {
  if (count === 1 || !(error instanceof TallystickError)) return error;
  return new TallystickError(error.kind, `${noun} ${index + 1} of ${count}: ${error.message}`);
}

import type { GetEntityRequest } from "../../../../proto/generated/tallystick/v1/vault.js";
import type { ReadResult } from "../../ledger-contract.js";
import { NO_BYTES, requireEntityKey } from "../wire.js";
import { atMoment, beginProof, type Read } from "./pin.js";
import { beginResponse, bytesTag, endResponse, FieldScanner, numberTag } from "./plain-messages.js";

const [HEADER, KEY, KNOWN] = [bytesTag(1), bytesTag(2), bytesTag(9)];
const [VERSION, HEIGHT, VALUE, PROOF, BLINDING] = [numberTag(1), numberTag(2), bytesTag(3), bytesTag(5), bytesTag(6)];

type EntityRequest = Omit<GetEntityRequest, "header">;

/** A request for an entity's present value. Undefined for any other, well formed or not. */
export function parsePlainEntityRequest(request: Uint8Array): EntityRequest | undefined {
  const fields = new FieldScanner(request);
  if (!fields.skip(HEADER)) return undefined;
  const start = fields.position;
  if (!fields.skip(KEY)) return undefined;
  const known = fields.optionalBytes(KNOWN);
  if (!fields.done) return undefined;
  fields.position = start;
  return { key: fields.text(), at: undefined, known };
}

export function readEntity(read: Read, request: EntityRequest): ReadResult {
  const { vault } = read;
  const { key, known } = request;
  requireEntityKey(key);
  return atMoment(read, request, (pinned) => {
    const { height } = pinned.snapshot;
    const { version, content } = vault.shared.entities.at(vault, key, height);
    const fields = beginResponse().byte(HEIGHT).number(height);
    if (content) fields.byte(VERSION).number(version);
    const value = content?.value ?? NO_BYTES;
    const { draft, finish } = beginProof(read, pinned, known);
    if (draft !== undefined) {
      draft.entity(key);
      fields.byte(PROOF).bytes(finish({ schema: false }));
      if (content) fields.byte(BLINDING).bytes(content.blinding);
    }
    return { response: endResponse(fields, VALUE, value) };
  });
}

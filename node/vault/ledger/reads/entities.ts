import { type GetEntityRequest, GetEntityResponse } from "../../../../proto/generated/tallystick/v1/vault.js";
import type { ReadResult } from "../../ledger-contract.js";
import { NO_BYTES, requireEntityKey } from "../wire.js";
import { atMoment, beginProof, type Read } from "./pin.js";

export function readEntity(read: Read, request: GetEntityRequest): ReadResult {
  const { vault } = read;
  requireEntityKey(request.key);
  return atMoment(read, request, (pinned) => {
    const { height } = pinned.snapshot;
    const { version, content } = vault.shared.entities.at(vault, request.key, height);
    const { draft, finish } = beginProof(read, pinned, request.known);
    draft?.entity(request.key);
    const response = GetEntityResponse.encode({
      version: content ? version : 0,
      height,
      value: content?.value ?? NO_BYTES,
      blinding: (draft && content?.blinding) ?? NO_BYTES,
      proof: finish({ schema: false }),
    });
    return { response: response.finish() };
  });
}

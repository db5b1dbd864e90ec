import * as wire from "../../../../proto/generated/tallystick/v1/vault.js";
import type { ReadResult } from "../../ledger-contract.js";
import { NO_BYTES } from "../wire.js";
import { pageLimit } from "./pages.js";
import type { Read } from "./pin.js";

const PAGE_BYTES = 1024 * 1024;
const LONGEST_WAIT_MS = 30_000;

export function describeVault({ vault }: Read): ReadResult {
  const { id, salt } = vault.identity;
  const { height, timeMs, schemaVersion } = vault.head;
  const about = { id, salt, verifierKey: vault.prover.verifierKey, relationshipCount: vault.record.counts.total() };
  return { response: wire.DescribeVaultResponse.encode({ ...about, height, timeMs, schemaVersion }).finish() };
}

export function readCheckpoint({ vault }: Read, request: wire.GetCheckpointRequest): ReadResult {
  const proof = request.known ? vault.prover.checkpointProof(request.known) : NO_BYTES;
  return { response: wire.GetCheckpointResponse.encode({ checkpoint: vault.prover.checkpoint(), proof }).finish() };
}

export function readBlocks({ vault, call }: Read, request: wire.ReadBlocksRequest): ReadResult {
  const { fromHeight, known } = request;
  const { height } = vault.head;
  const last = Math.min(height, fromHeight + pageLimit(request.limit) - 1);
  if (fromHeight > height) {
    const proof = known ? vault.prover.checkpointProof(known) : NO_BYTES;
    const response = wire.ReadBlocksResponse.encode({ blocks: [], height, proof }).finish();
    if (request.waitMs === 0) return { response };
    return { awaitHeight: fromHeight, waitMs: Math.min(request.waitMs, LONGEST_WAIT_MS), otherwise: response };
  }
  const blocks: Uint8Array[] = [];
  for (let bytes = 0; fromHeight + blocks.length <= last; ) {
    const block = vault.shared.blocks.block(vault, fromHeight + blocks.length);
    bytes += block.length;
    if (bytes > PAGE_BYTES && blocks.length > 0) break;
    blocks.push(block);
  }
  const options = known && { known, session: call.session, schema: false };
  const proof = options ? vault.prover.draft(fromHeight + blocks.length - 1).finish(options) : NO_BYTES;
  return { response: wire.ReadBlocksResponse.encode({ blocks, height, proof }).finish() };
}

import { TallystickError } from "../../../../core/errors.js";
import type { Outcome } from "../../ledger-contract.js";
import { requestTag } from "../stores/request-store.js";
import type { Vault } from "../vault.js";
import { PendingBlock } from "./pending-block.js";
import { decodePrepared, type Prepared } from "./prepared.js";
import { judgeDeletion, judgeReplacement, judgeWrite, type Verdict } from "./relationship-verdicts.js";
import { judgeDeploy, judgeRollback } from "./schema-verdicts.js";
import { NO_SEED } from "./seeds.js";

export const STAGING_PATIENCE_MS = 60 * 60 * 1000;
/** Each apply cleans up this much, and as much again as it could add. */
const CLEANUP_ROWS = 256;

export function applyTransactions(vault: Vault, transactions: readonly Uint8Array[], timeMs: number): Outcome[] {
  const block = new PendingBlock(vault, timeMs);
  const { staging } = vault.record;
  if (staging && block.timeMs - staging.touchedMs > STAGING_PATIENCE_MS) block.abandonStaging();
  const prepared = transactions.map(decodePrepared);
  const outcomes = prepared.map((write) => applyOnce(block, write));
  block.finish();
  const operations = prepared.reduce((sum, { transaction }) => sum + transaction.operations.length, 0);
  cleanUp(vault, block.timeMs, CLEANUP_ROWS + prepared.length + operations);
  return outcomes;
}

export function recordEvent(vault: Vault, event: string, actor: string, timeMs: number): void {
  const block = new PendingBlock(vault, timeMs);
  block.add({ actor, requestId: "", seed: NO_SEED, operations: [{ kind: "event", event }] });
  block.finish();
}

/** A write that failed is not remembered: it changed nothing, so its id is free for another try. */
function applyOnce(block: PendingBlock, write: Prepared): Outcome {
  const { vault, timeMs } = block;
  const { requestId } = write.transaction;
  const tag = requestId === "" ? undefined : requestTag(vault, requestId);
  const earlier = tag === undefined ? undefined : vault.shared.requests.find(vault, tag, timeMs);
  if (earlier?.payload === write.payload) return { response: earlier.response };
  if (earlier !== undefined) {
    const message = "This request id was used for a different write in the last 24 hours. Give each write its own id.";
    return { failure: { kind: "Conflict", message } };
  }
  let verdict: Verdict;
  try {
    verdict = judge(block, write);
  } catch (error) {
    if (error instanceof TallystickError) return { failure: { kind: error.kind, message: error.message } };
    throw error;
  }
  const response = verdict();
  if (tag !== undefined) vault.shared.requests.remember(vault, tag, timeMs, { payload: write.payload, response });
  return { response };
}

function judge(block: PendingBlock, { intent, transaction }: Prepared): Verdict {
  switch (intent.kind) {
    case "write":
      return judgeWrite(block, transaction, intent);
    case "replace":
      return judgeReplacement(block, transaction, intent);
    case "deleteMatching":
      return judgeDeletion(block, transaction, intent.filter);
    case "deploy":
      return judgeDeploy(block, transaction, intent.force);
    case "rollback":
      return judgeRollback(block, transaction, intent);
  }
}

/** No answer depends on the rows that go here, so replicas need not agree on when they do. */
function cleanUp(vault: Vault, timeMs: number, rows: number): void {
  if (timeMs > vault.pruneAfterMs) vault.pruneAfterMs = vault.shared.requests.prune(vault, timeMs, rows);
  const [generation] = vault.record.abandoned;
  if (generation !== undefined && vault.shared.edges.discard(vault, generation, rows)) vault.record.abandoned.shift();
}

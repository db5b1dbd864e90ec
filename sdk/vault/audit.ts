import { Auditor } from "../../core/ledger/auditor.js";
import { text } from "../validation.js";
import { readCheckpoint } from "./chain.js";
import { methods, type VaultLink } from "./link.js";
import { withheld } from "./proving.js";
import type { AuditOptions, AuditReport } from "./types.js";

/** Replays the vault from its first block, and recomputes every root. */
export async function auditVault(link: VaultLink, options: AuditOptions): Promise<AuditReport> {
  const { host, signal, timeoutMs, onProgress } = options;
  // A strong read would be forwarded to the leader, and so say nothing of the chosen replica.
  const consistency = host === undefined ? undefined : { atLeast: link.trust.seenHeight };
  const limits = { host, signal, timeoutMs, consistency, patient: true };
  const checkpoint = await readCheckpoint(link, limits);
  const auditor = new Auditor(link.trust.verifierKey);
  auditor.expect(checkpoint.text);
  if (options.checkpoint !== undefined) auditor.expect(text("checkpoint", options.checkpoint));
  while (auditor.size < checkpoint.size) {
    const fromHeight = auditor.size;
    const { blocks } = await link.ask(methods.readBlocks, { fromHeight }, limits);
    if (blocks.length === 0) throw withheld(fromHeight);
    for (const block of blocks.slice(0, checkpoint.size - fromHeight)) auditor.add(block);
    onProgress?.({ height: auditor.size - 1, newestHeight: checkpoint.size - 1 });
  }
  const { transactions, stateRoot } = auditor.finish();
  return { height: checkpoint.size - 1, transactions, stateRoot, checkpoint: checkpoint.text };
}

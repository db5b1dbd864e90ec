import { existsSync } from "node:fs";
import type { Command } from "commander";
import { formatRelationship } from "../../core/schema/reference.js";
import type { Block, Change } from "../../sdk/index.js";
import type { Claim } from "../../sdk/verify.js";
import { required, wholeNumber } from "../arguments.js";
import { type ClientFlags, clientCommand, offlineCommand, withVault } from "../connection.js";
import { readOneValue, readText } from "../files.js";
import { counted, emit, printJson, report, withProgress } from "../output.js";
import { exitOneIfUnproven } from "../verdict.js";

export function addHistoryCommands(program: Command): void {
  clientCommand(program, "log", "who changed what, when: height, time, actor and change")
    .option("--follow", "go on printing changes as they come")
    .option("--from <height>", "start at this block", wholeNumber(0, Number.MAX_SAFE_INTEGER), 0)
    .action((flags: ClientFlags & { follow?: boolean; from: number }) =>
      withVault(flags, async (vault) => {
        const options = { from: flags.from };
        for await (const block of flags.follow ? vault.watch(options) : vault.blocks(options)) {
          await emit(flags.json ? `${JSON.stringify(block, bytesAsBase64)}\n` : linesOf(block));
        }
      }),
    );

  clientCommand(program, "checkpoint", "print the vault's signed checkpoint").action(async (flags: ClientFlags) => {
    const checkpoint = await withVault(flags, (vault) => vault.checkpoint());
    if (flags.json) printJson(checkpoint);
    else await emit(checkpoint.text);
  });

  offlineCommand(program, "verify <receipt>", "check a receipt offline; a valid one exits 0, of a denial too")
    .option("--key <key>", "the vault's verifier key, or a file that holds it")
    .action(verify);

  clientCommand(program, "audit", "replay the vault from its first block, and recompute every root")
    .option("--checkpoint <file>", "a checkpoint saved earlier, which the history must extend")
    .option("--replica <address>", "audit this node's copy, and no other")
    .action(audit);
}

async function verify(path: string, flags: { key?: string; json?: boolean }): Promise<void> {
  const given = required(flags.key, "--key, which `tallystick vault key` prints");
  const key = existsSync(given) ? await readOneValue(given, "a verifier key") : given.trim();
  const receipt = await readText(path);
  const { verifyReceipt } = await import("../../sdk/verify.js");
  await exitOneIfUnproven(flags, async () => {
    const claim = verifyReceipt(receipt, key);
    report(flags, { valid: true, ...claim }, describeClaim(claim));
  });
}

function describeClaim(claim: Claim): string[] {
  const context = Object.keys(claim.context).length > 0 ? [`context   ${JSON.stringify(claim.context)}`] : [];
  const assumed = claim.assume.map((relationship) => `assumed   ${formatRelationship(relationship)}`);
  return [
    "valid",
    `question  ${claim.subject} ${claim.permission} ${claim.resource}`,
    `answer    ${claim.outcome}${claim.missing.length > 0 ? ` (needs ${claim.missing.join(", ")})` : ""}`,
    `time      ${claim.time}`,
    `block     ${claim.height} of ${claim.vault}`,
    ...[...context, ...assumed].map((line) => `${line}  (the asker's claim, not proven)`),
  ];
}

async function audit(flags: ClientFlags & { checkpoint?: string; replica?: string }): Promise<void> {
  const checkpoint = flags.checkpoint === undefined ? undefined : await readSignedNote(flags.checkpoint);
  await exitOneIfUnproven(flags, async () => {
    const result = await withVault(flags, (vault) =>
      withProgress((show) =>
        vault.audit({
          checkpoint,
          host: flags.replica,
          onProgress: ({ height, newestHeight }) => show(`replayed block ${height} of ${newestHeight}`),
        }),
      ),
    );
    report(flags, { valid: true, ...result }, [
      `audit passed: ${counted(result.height + 1, "block")}, ${counted(result.transactions, "transaction")}`,
      `state root ${result.stateRoot} at height ${result.height}`,
    ]);
  });
}

/** Undoes what editors and shells do to a saved note. The signature still has to hold over the result. */
async function readSignedNote(path: string): Promise<string> {
  const lines = (await readText(path)).trim().split(/\r\n|\r|\n/);
  return `${lines.map((line) => line.trimEnd()).join("\n")}\n`;
}

function linesOf({ height, time, transactions }: Block): string {
  const prefix = `${height}  ${time.toISOString()}`;
  const lines = transactions.flatMap(({ actor, operations }) =>
    operations.map((change) => `${prefix}  ${actor}  ${describeChange(change)}`),
  );
  // Whatever a block holds, one change is one line.
  return lines.map((line) => `${line.replace(/\p{Cc}/gu, "\uFFFD")}\n`).join("");
}

function describeChange(change: Change): string {
  switch (change.kind) {
    case "write":
    case "delete":
    case "stage":
      return `${change.kind} ${formatRelationship(change.relationship)}`;
    case "setEntity":
      return `set entity ${JSON.stringify(change.key)} to version ${change.version} (${counted(change.value.length, "byte")})`;
    case "deleteEntity":
      return `delete entity ${JSON.stringify(change.key)}`;
    case "deploySchema":
      return `deploy schema version ${change.version}`;
    case "event":
      return `vault ${change.event}`;
    case "beginReplace":
      return "begin a replacing import";
    case "commitReplace":
      return "replace all relationships with the staged ones";
    case "abortReplace":
      return "abandon the replacing import";
  }
}

function bytesAsBase64(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  return original instanceof Uint8Array ? Buffer.from(original).toString("base64") : value;
}

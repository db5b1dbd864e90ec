import type { Command } from "commander";
import type { Access, Explanation, Question, QuestionOptions, VaultClient } from "../../sdk/index.js";
import { repeated, when } from "../arguments.js";
import { type ClientFlags, clientCommand, withVault } from "../connection.js";
import { readContext, writeText } from "../files.js";
import { emit, note, report } from "../output.js";

interface QuestionFlags extends ClientFlags {
  at?: number | string;
  context?: string;
  assume?: string[];
}

interface CheckFlags extends QuestionFlags {
  explain?: boolean;
  receipt?: string;
}

export function addCheckCommands(program: Command): void {
  questionCommand(program, "check <subject> <permission> <resource>", "ask, and verify the proof; exits 1 if denied")
    .option("--explain", "say why")
    .option("--receipt <file>", "save a receipt that anyone with the verifier key can check offline")
    .action((subject: string, permission: string, resource: string, flags: CheckFlags) =>
      withVault(flags, (vault) => check(vault, [subject, permission, resource], flags)),
    );

  questionCommand(program, "who <permission> <resource>", "list the subjects that have a permission")
    .option("--type <type>", "only subjects of this type: user, or group#member")
    .action((permission: string, resource: string, flags: QuestionFlags & { type?: string }) =>
      withVault(flags, async (vault) => {
        const options = { ...(await optionsOf(flags)), subjectType: flags.type };
        await printAccess(vault.subjects(permission, resource, options).details(), "subject", flags);
      }),
    );

  questionCommand(program, "what <subject> <permission> <type>", "list the resources that a subject may reach").action(
    (subject: string, permission: string, type: string, flags: QuestionFlags) =>
      withVault(flags, async (vault) => {
        const options = await optionsOf(flags);
        await printAccess(vault.resources(subject, permission, type, options).details(), "resource", flags);
      }),
  );
}

function questionCommand(program: Command, usage: string, description: string): Command {
  return clientCommand(program, usage, description)
    .option("--at <when>", "a height or an RFC 3339 time in the past", when)
    .option("--context <json>", "values for conditions, or @FILE")
    .option("--assume <relationship>", "holds for this question only: TYPE:ID#RELATION@SUBJECT; repeatable", repeated);
}

async function optionsOf(flags: QuestionFlags): Promise<QuestionOptions> {
  const { fromLine } = await import("../../core/files/record.js");
  const assume = flags.assume?.map((line) => fromLine(line.trim()));
  return { at: flags.at, context: await readContext(flags.context), assume };
}

async function check(vault: VaultClient, question: Question, flags: CheckFlags): Promise<void> {
  const options = await optionsOf(flags);
  const receipt = flags.receipt === undefined ? undefined : await vault.prove(...question, options);
  if (flags.receipt !== undefined) await writeText(flags.receipt, `${JSON.stringify(receipt, undefined, 1)}\n`);
  // An explanation must be of the state that the receipt is of.
  const at = receipt && (receipt.asOf === "time" ? receipt.time : receipt.height);
  const explanation = flags.explain
    ? await vault.explain(...question, { ...options, at: at ?? options.at })
    : undefined;
  const known = receipt ?? explanation;
  const answer = known
    ? { allowed: known.allowed, decision: known.outcome, missing: known.missing, height: receipt?.height }
    : await vault.decide(...question, options);
  process.exitCode = answer.allowed ? 0 : 1;
  const verdict =
    answer.decision === "conditional" ? `conditional: needs ${answer.missing.join(", ")}` : answer.decision;
  report(flags, { ...explanation, ...answer }, [verdict, ...(explanation ? reasonsOf(explanation) : [])]);
}

function reasonsOf({ matchedRule, relationships, blockedBy }: Explanation): string[] {
  return [
    ...(matchedRule ? [`  by the rule  ${matchedRule}`] : []),
    ...relationships.map((relationship) => `  through      ${relationship}`),
    ...blockedBy.map((relationship) => `  blocked by   ${relationship}`),
    ...(relationships.length + blockedBy.length === 0 ? ["  no relationship that holds leads to this permission"] : []),
  ];
}

/** Standard output lists only those who are allowed outright. What qualifies that list goes to standard error. */
async function printAccess(items: AsyncIterable<Access>, side: "subject" | "resource", flags: ClientFlags) {
  if (flags.json) return emitJsonArray(items);
  for await (const item of items) {
    if (item.decision === "conditional") {
      note(`note: ${item[side]} depends on context that was not given`);
      continue;
    }
    await emit(`${item[side]}\n`);
    if (item.excluded.length > 0) note(`note: ${item.subject} does not cover ${item.excluded.join(", ")}`);
  }
}

async function emitJsonArray(items: AsyncIterable<unknown>): Promise<void> {
  let separator = "";
  await emit("[");
  for await (const item of items) {
    await emit(`${separator}${JSON.stringify(item)}`);
    separator = ",";
  }
  await emit("]\n");
}

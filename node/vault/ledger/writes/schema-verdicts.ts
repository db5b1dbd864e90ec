import { TallystickError } from "../../../../core/errors.js";
import type { Operation, Transaction } from "../../../../core/ledger/transaction.js";
import { decodeSchema } from "../../../../core/schema/encoding.js";
import { DeploySchemaResponse } from "../../../../proto/generated/tallystick/v1/vault.js";
import type { PendingBlock } from "./pending-block.js";
import type { Verdict } from "./relationship-verdicts.js";

/** A rollback is tiny in the log, and holds a whole schema in its block. */
const VERSIONS_PER_BLOCK = 8;

type Deployment = Extract<Operation, { kind: "deploySchema" }>;

/** `restores` is the version that a rollback brings back. */
export function judgeDeploy(block: PendingBlock, transaction: Transaction, force: boolean, restores = 0): Verdict {
  const { vault, schemaVersion: active } = block;
  const deployment = transaction.operations[0] as Deployment;
  const stranded = vault.record.counts.stranded(vault.schemaOrEmpty(active), decodeSchema(deployment.compiled));
  const count = stranded.total();
  if (count > 0 && !force) {
    throw new TallystickError(
      "SchemaViolation",
      `This schema would strand ${count} stored ${count === 1 ? "relationship" : "relationships"}, such as ` +
        `${stranded.example()}. Delete or migrate them first, or force it, and they stay stored but count for nothing.`,
    );
  }
  const changesNothing = active > 0 && isVersion(block, deployment, active);
  return () => {
    if (!changesNothing) block.add({ ...transaction, operations: [{ ...deployment, version: active + 1 }] }, restores);
    return DeploySchemaResponse.encode({
      height: block.heightSoFar,
      version: block.schemaVersion,
      stranded: count,
    }).finish();
  };
}

export function judgeRollback(
  block: PendingBlock,
  transaction: Transaction,
  request: { version: number; force: boolean },
): Verdict {
  const { vault, schemaVersion: active } = block;
  if (active - (vault.newest?.schemaVersion ?? 0) >= VERSIONS_PER_BLOCK) {
    throw new TallystickError("Unavailable", "Too many schema changes are being made at once. Try again.");
  }
  const version = request.version === 0 ? active - 1 : request.version;
  if (version < 1 || version > active) {
    const which = request.version === 0 ? "earlier schema version" : `schema version ${version}`;
    throw new TallystickError("NotFound", `This vault has no ${which}. \`tallystick schema history\` lists them.`);
  }
  // The stored compiled form, not the source compiled anew: a later release must replay this to the same root.
  const { compiled } = vault.shared.schemas.compiled(vault, version);
  const source = vault.shared.schemas.source(vault, version);
  const operations: Operation[] = [{ kind: "deploySchema", version, source, compiled }];
  return judgeDeploy(block, { ...transaction, operations }, request.force, version);
}

function isVersion({ vault }: PendingBlock, deployment: Deployment, version: number): boolean {
  const { schemas } = vault.shared;
  const sameMeaning = Buffer.compare(schemas.compiled(vault, version).compiled, deployment.compiled) === 0;
  return sameMeaning && schemas.source(vault, version) === deployment.source;
}

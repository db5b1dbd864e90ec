import { createWriteStream } from "node:fs";
import { mkdtemp, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { invalid } from "../core/errors.js";
import { readRelationships } from "../core/files/read-relationships.js";
import { validateRow } from "../core/files/validate-row.js";
import type { Relationship } from "../core/relationship.js";
import { compileSchema } from "../core/schema/compile.js";
import type { Schema } from "../core/schema/model.js";
import type { VaultClient } from "../sdk/index.js";
import type { ImportResult } from "../sdk/vault/types.js";
import { readBytes, readChunks } from "./files.js";
import { withProgress } from "./output.js";

type Batches = ReturnType<typeof readRelationships>;

/** Reads the file twice, so that it is never held in memory: once to find a bad row, and once to write. */
export async function importFile(
  vault: VaultClient,
  path: string,
  options: { replace?: boolean | undefined; force?: boolean | undefined; encoding?: string | undefined },
): Promise<ImportResult> {
  return withRereadable(path, (source) =>
    withProgress(async (show) => {
      const read = () =>
        readRelationships({ path, chunks: readChunks(source), read: readBytes, encoding: options.encoding });
      const { total, ownSchema } = await checkRows(vault, read(), show);
      if (total === 0 && options.replace && !options.force) {
        throw invalid(`${path} holds no relationships. To empty the vault, add --force.`);
      }
      if (ownSchema !== undefined) await vault.schema.deploy(ownSchema, { force: options.force });
      return vault.import(relationshipsOf(read()), {
        mode: options.replace ? "replace" : "merge",
        confirm: options.replace,
        onProgress: (count) => show(`imported ${count} of ${total}`),
      });
    }),
  );
}

async function checkRows(vault: VaultClient, batches: Batches, show: (text: string) => void) {
  let total = 0;
  let ownSchema: string | undefined;
  let schema: Schema | undefined;
  for await (const batch of batches) {
    ownSchema ??= batch.schema;
    for (const row of batch.rows) {
      schema ??= compileSchema(ownSchema ?? (await vault.schema.show()).text);
      validateRow(schema, row);
    }
    total += batch.rows.length;
    show(`checked ${total}`);
  }
  return { total, ownSchema };
}

async function* relationshipsOf(batches: Batches): AsyncGenerator<Relationship> {
  for await (const { rows } of batches) for (const { relationship } of rows) yield relationship;
}

/** A pipe can be read only once, so it is copied to a temporary file. */
async function withRereadable<Result>(path: string, work: (source: string) => Promise<Result>): Promise<Result> {
  if (path !== "-" && (await stat(path).catch(() => undefined))?.isFile()) return work(path);
  const directory = await mkdtemp(join(tmpdir(), "tallystick-import-"));
  try {
    const copy = join(directory, "input");
    await pipeline(readChunks(path), createWriteStream(copy));
    return await work(copy);
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}

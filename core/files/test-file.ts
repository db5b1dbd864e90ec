import type { Outcome, Question, ResourcesQuery, SubjectsQuery } from "../engine/question.js";
import { isRecord } from "../is-record.js";
import type { Schema } from "../schema/model.js";
import { fileError, type ReadFile } from "./file-error.js";
import { readEmbeddedRows } from "./read-relationships.js";
import type { Row } from "./record.js";
import { readEmbeddedSchema } from "./schema-file.js";
import { readStoreTests } from "./store-tests.js";
import { decodeText } from "./text.js";
import { validateRow } from "./validate-row.js";
import { readValidationTests } from "./validation-tests.js";
import { type KeyPath, YamlFile } from "./yaml-file.js";

/** Without a time, a question is asked now. */
type Untimed<Asked> = Omit<Asked, "timeMs"> & { readonly timeMs?: number | undefined };

/** One subject in a SpiceDB `validation` block. */
export interface ExpectedSubject {
  readonly name: string;
  /** Its access passes through a condition, whatever that evaluates to. */
  readonly conditional: boolean;
  readonly excluded: readonly string[];
  /** `document:readme#viewer`: where the subject is written. */
  readonly sources: readonly string[];
}

export type Expectation = { readonly line: number } & (
  | { readonly kind: "check"; readonly question: Untimed<Question>; readonly outcomes: readonly Outcome[] }
  | { readonly kind: "resources"; readonly query: Untimed<ResourcesQuery>; readonly names: readonly string[] }
  | {
      readonly kind: "subjects";
      readonly queries: readonly Untimed<SubjectsQuery>[];
      readonly names: readonly string[];
    }
  | {
      readonly kind: "expansion";
      readonly query: Untimed<SubjectsQuery>;
      readonly subjects: readonly ExpectedSubject[];
    }
);

/** A test as a format's reader finds it. Its own relationships are in `holder`, the value at `keys`. */
export interface WrittenTest {
  readonly name: string | undefined;
  readonly holder: unknown;
  readonly keys: KeyPath;
  readonly expectations: readonly Expectation[];
}

export interface Test {
  readonly name: string | undefined;
  /** Added to those of the file, for this test only. */
  readonly rows: readonly Row[];
  readonly expectations: readonly Expectation[];
}

export interface TestFile {
  readonly path: string;
  readonly schema: Schema;
  readonly rows: readonly Row[];
  readonly tests: readonly Test[];
}

/** Reads an OpenFGA store file, a SpiceDB validation file, or a test file of ours. */
export async function readTestFile(path: string, read: ReadFile): Promise<TestFile> {
  const file = new YamlFile(decodeText(await read(path), path), path);
  const schema = (await readEmbeddedSchema(file, read))?.schema;
  if (schema === undefined || !isRecord(file.value)) {
    throw fileError(path, 1, "A test file needs a schema. Add one of: schema, schemaFile, model, model_file.");
  }
  const isStore = "model" in file.value || "model_file" in file.value;
  const tests: Test[] = [];
  for (const { name, holder, keys, expectations } of isStore ? readStoreTests(file) : readValidationTests(file)) {
    tests.push({ name, expectations, rows: await validRows(schema, readEmbeddedRows(file, holder, keys, read)) });
  }
  return { path, schema, rows: await validRows(schema, readEmbeddedRows(file, file.value, [], read)), tests };
}

async function validRows(schema: Schema, batches: AsyncIterable<Row[]>): Promise<Row[]> {
  const rows: Row[] = [];
  for await (const batch of batches) {
    for (const row of batch) {
      validateRow(schema, row);
      rows.push(row);
    }
  }
  return rows;
}

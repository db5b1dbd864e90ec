import { lookupResources } from "../../core/engine/lookup-resources.js";
import { lookupSubjects } from "../../core/engine/lookup-subjects.js";
import { TallystickError } from "../../core/errors.js";
import type { Row } from "../../core/files/record.js";
import { type Expectation, readTestFile, type TestFile } from "../../core/files/test-file.js";
import { readBytes } from "../files.js";
import { compareExpansion } from "./expansion.js";
import { World } from "./world.js";

export interface Tally {
  passed: number;
  failed: number;
}

/** Runs test files with no server, and counts assertions. A file that cannot be read stops the run before it starts. */
export async function runTestFiles(paths: readonly string[], write: (line: string) => void): Promise<Tally> {
  const files: TestFile[] = [];
  for (const path of paths) files.push(await readTestFile(path, readBytes));
  const total = { passed: 0, failed: 0 };
  for (const file of files) {
    const { passed, failed } = runFile(file, write);
    write(`${failed === 0 ? "ok  " : "FAIL"} ${file.path} (${passed} of ${passed + failed} assertions hold)`);
    total.passed += passed;
    total.failed += failed;
  }
  write(`${total.passed} passed, ${total.failed} failed`);
  return total;
}

function runFile({ path, schema, rows, tests }: TestFile, write: (line: string) => void): Tally {
  const world = new World(schema, relationshipsIn(rows));
  const nowMs = Date.now();
  const tally = { passed: 0, failed: 0 };
  for (const test of tests) {
    world.withRelationships(relationshipsIn(test.rows), () => {
      for (const expectation of test.expectations) {
        const differences = attempt(() => compare(world, expectation, nowMs));
        tally[differences.length === 0 ? "passed" : "failed"]++;
        if (differences.length === 0) continue;
        const where = `${path}, line ${expectation.line}${test.name === undefined ? "" : ` (${test.name})`}`;
        write(`${where}: ${describe(expectation)}: ${differences.join("; ")}`.replace(/\p{Cc}/gu, " "));
      }
    });
  }
  return tally;
}

function relationshipsIn(rows: readonly Row[]) {
  return rows.map(({ relationship }) => relationship);
}

/** A question that is an error fails its assertion, even one that expects a denial. */
function attempt(findDifferences: () => string[]): string[] {
  try {
    return findDifferences();
  } catch (thrown) {
    if (thrown instanceof TallystickError) return [thrown.message];
    throw thrown;
  }
}

function compare(world: World, expectation: Expectation, nowMs: number): string[] {
  const timed = <Asked extends { timeMs?: number | undefined }>(asked: Asked) => ({
    ...asked,
    timeMs: asked.timeMs ?? nowMs,
  });
  switch (expectation.kind) {
    case "check": {
      const { outcome, missing } = world.decide(timed(expectation.question));
      if (expectation.outcomes.includes(outcome)) return [];
      const reason = missing.length > 0 ? ` (the context lacks ${missing.join(", ")})` : "";
      return [`expected ${expectation.outcomes[0]}, but it is ${outcome}${reason}`];
    }
    case "resources": {
      const query = timed(expectation.query);
      const lookup = lookupResources(world.schema, world.facts, query);
      const names = world.list(lookup, (resource) => ({ ...query, resource }));
      return compareNames(expectation.names, names);
    }
    case "subjects": {
      const names = expectation.queries.map(timed).flatMap((query) => {
        const lookup = lookupSubjects(world.schema, world.facts, query);
        return world.list(lookup, (subject) => ({ ...query, subject }));
      });
      return compareNames(expectation.names, names);
    }
    case "expansion":
      return compareExpansion(world, timed(expectation.query), expectation.subjects);
  }
}

function compareNames(expected: readonly string[], actual: readonly string[]): string[] {
  const without = (names: readonly string[], others: readonly string[]) => {
    const known = new Set(others);
    return names
      .filter((name) => !known.has(name))
      .sort()
      .join(", ");
  };
  const [missing, unexpected] = [without(expected, actual), without(actual, expected)];
  return [
    ...(missing === "" ? [] : [`missing ${missing}`]),
    ...(unexpected === "" ? [] : [`unexpected ${unexpected}`]),
  ];
}

function describe(expectation: Expectation): string {
  switch (expectation.kind) {
    case "check":
      return `${expectation.question.subject} ${expectation.question.permission} ${expectation.question.resource}`;
    case "resources":
      return `what ${expectation.query.subject} ${expectation.query.permission} ${expectation.query.resourceType}`;
    case "subjects":
      return `who ${expectation.queries[0]?.permission} ${expectation.queries[0]?.resource}`;
    case "expansion":
      return `who ${expectation.query.permission} ${expectation.query.resource}`;
  }
}

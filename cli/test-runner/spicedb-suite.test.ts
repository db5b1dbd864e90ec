import { readdirSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { describe, expect, it, onTestFinished } from "vitest";
import { check } from "../../core/engine/check.js";
import { lookupResources } from "../../core/engine/lookup-resources.js";
import { lookupSubjects } from "../../core/engine/lookup-subjects.js";
import type { Found } from "../../core/engine/question.js";
import { outcomeIn } from "../../core/engine/scenario.fixture.js";
import { readSchemaFile } from "../../core/files/schema-file.js";
import { readTestFile } from "../../core/files/test-file.js";
import { parseSubject } from "../../core/schema/reference.js";
import { runTestFiles } from "./run.js";
import { HAS_SUITES, SUITES, ThreeWays } from "./three-ways.fixture.js";

const NOW_MS = Date.UTC(2026, 0, 1);
const names = HAS_SUITES ? readdirSync(`${SUITES}spicedb`).filter((name) => name.endsWith(".yaml")) : [];
const paths = names.map((name) => `${SUITES}spicedb/${name}`);

describe.skipIf(!HAS_SUITES)("SpiceDB's validation files", () => {
  it("all pass under `tallystick test`", async () => {
    const { passed, failed } = await runTestFiles(paths, () => {});
    expect(paths.length).toBeGreaterThanOrEqual(37);
    expect(passed).toBeGreaterThanOrEqual(194);
    expect(failed).toBe(0);
  });

  it.each(names)(
    "%s is answered alike from memory, SQLite and proofs, and its lists agree with check",
    async (name) => {
      const path = `${SUITES}spicedb/${name}`;
      const file = await readTestFile(path, readFile);
      const relationships = file.rows.map(({ relationship }) => relationship);
      const vault = new ThreeWays();
      onTestFinished(() => vault.close());
      vault.load((await readSchemaFile(path, readFile)).text, relationships);

      for (const expectation of file.tests.flatMap(({ expectations }) => expectations)) {
        if (expectation.kind !== "check") continue;
        expect(vault.check({ ...expectation.question, timeMs: NOW_MS })).toMatchObject({
          outcome: expectation.outcomes[0],
        });
      }

      const objects = new Set(relationships.flatMap(({ resource, subject }) => [resource, subject.split("#")[0]!]));
      const named = [...objects].filter((object) => !object.endsWith(":*"));
      for (const { name: type, members } of file.schema.types.values()) {
        const resources = named.filter((object) => parseSubject(object).type === type);
        for (const permission of members.keys()) {
          const ask = (subject: string, resource: string) => ({ subject, permission, resource, timeMs: NOW_MS });
          const outcomeOf = (subject: string, resource: string) =>
            check(file.schema, vault.memory, ask(subject, resource)).outcome;
          for (const subject of named) {
            const query = { subject, permission, resourceType: type, timeMs: NOW_MS };
            const found = vault.list(
              (schema, index) => lookupResources(schema, index, query),
              (resource) => ask(subject, resource),
            );
            const expected = resources.filter((resource) => outcomeOf(subject, resource) !== "denied");
            expect((found as Found[]).map((item) => item.name)).toEqual(expected.sort());
          }
          for (const resource of resources) {
            const query = { permission, resource, timeMs: NOW_MS };
            const found = vault.list(
              (schema, index) => lookupSubjects(schema, index, query),
              (subject) => ask(subject, resource),
            );
            for (const subject of named)
              expect(outcomeIn(found as Found[], subject)).toBe(outcomeOf(subject, resource));
          }
        }
      }
    },
  );
});

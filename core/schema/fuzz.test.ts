import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { check } from "../engine/check.js";
import { ask, Scenario } from "../engine/scenario.fixture.js";
import { TallystickError } from "../errors.js";
import { compileSchema } from "./compile.js";
import { decodeSchema, encodeSchema } from "./encoding.js";
import { damagedText } from "./fuzz.fixture.js";
import type { Schema } from "./model.js";
import { printSchema } from "./print.js";
import { SPELLINGS } from "./spellings.fixture.js";

const RUNS = 400 * Number(process.env.TALLYSTICK_TEST_SCALE ?? 1);
const { facts } = new Scenario(SPELLINGS.types, [
  "document:1#viewer@user:ann[office_hours]",
  "document:1#parent@folder:1",
]);

/** Undefined for a typed error. Any other error fails the test. */
function unlessRefused<Result>(run: () => Result): Result | undefined {
  try {
    return run();
  } catch (thrown) {
    if (thrown instanceof TallystickError && thrown.kind !== "Internal") return undefined;
    throw thrown;
  }
}

function use(schema: Schema): void {
  unlessRefused(() =>
    check(schema, facts, { ...ask("user:ann view document:1"), context: { hour: 9, days: ["mon"] } }),
  );
}

describe("damaged input", () => {
  it.each(Object.entries(SPELLINGS))(
    "in %s gives a typed error, or a schema that converts and encodes",
    (_name, text) => {
      let compiled = 0;
      const property = fc.property(damagedText(text), (damaged) => {
        const schema = unlessRefused(() => compileSchema(damaged));
        if (schema === undefined) return;
        compiled++;
        const bytes = encodeSchema(schema);
        expect(encodeSchema(compileSchema(printSchema(decodeSchema(bytes))))).toEqual(bytes);
        use(schema);
      });
      fc.assert(property, { seed: 7, numRuns: RUNS });
      expect(compiled).toBeGreaterThan(0);
      expect(compiled).toBeLessThan(RUNS);
    },
  );

  it("in a compiled schema gives a typed error, or another schema with exactly those bytes", () => {
    const original = encodeSchema(compileSchema(SPELLINGS.types));
    const edit = fc.tuple(
      fc.nat(original.length),
      fc.nat(2),
      fc.array(fc.oneof(fc.nat(12), fc.nat(255)), { maxLength: 2 }),
    );
    const property = fc.property(fc.array(edit, { minLength: 1, maxLength: 3 }), (edits) => {
      const bytes = [...original];
      for (const [offset, removed, added] of edits) bytes.splice(offset, removed, ...added);
      const schema = unlessRefused(() => decodeSchema(Uint8Array.from(bytes)));
      if (schema === undefined) return;
      expect([...encodeSchema(schema)]).toEqual(bytes);
      use(schema);
    });
    fc.assert(property, { seed: 7, numRuns: RUNS * 10 });
  });
});

import { describe, expect, it } from "vitest";
import { failureOf } from "../engine/scenario.fixture.js";
import { compileSchema } from "./compile.js";
import { decodeSchema, encodeSchema } from "./encoding.js";

const SCHEMA = `
  type doc {
    relation viewer: user | user:* with on
    permission view = viewer | nil
  }
  condition on(x: list<bool>) { x[0] }`;

/** The example in docs/semantics.md. */
const ENCODED = [
  "01 02",
  "0003646f63 02",
  "000476696577 00 06 02 03 0006766965776572 01",
  "03 02 00 000475736572 06 04 00026f6e 00",
  "04 00",
  "01 05 01 000178 00 03 04785b305d",
].join(" ");

const bytesOf = (hex: string) => Uint8Array.from(Buffer.from(hex.replaceAll(" ", ""), "hex"));

describe("a compiled schema", () => {
  it("keeps the bytes that receipts rely on", () => {
    expect(encodeSchema(compileSchema(SCHEMA))).toEqual(bytesOf(ENCODED));
    expect(encodeSchema(decodeSchema(bytesOf(ENCODED)))).toEqual(bytesOf(ENCODED));
  });

  it.each([
    ["a newer version", "02 00 00", "upgrade"],
    ["bytes after its end", "01 00 00 00", "follow its end"],
    ["a count that outruns the input", "01 ffffffff0f", "cut short"],
    ["types out of order", "01 02 000162 00 000161 00 00", "canonical"],
    ["a name spelled out twice", "01 01 000161 01 000161 00 01 00", "canonical"],
    ["an unknown name", "01 01 05 00 00", "name is unknown"],
    ["a rule that names nothing", "01 01 000161 01 01 00 03 000162 00", "do not fit"],
    ["an empty intersection, which would hold for everyone", "01 01 000161 01 01 00 07 00 00", "fewer than two"],
    ["endless nesting", `01 01 000161 01 01 00 ${"0602".repeat(50_000)}`, "nests too deeply"],
  ])("is refused with %s", (_name, hex, words) => {
    expect(failureOf(() => decodeSchema(bytesOf(hex)))).toMatchObject({
      kind: "ProofInvalid",
      message: expect.stringContaining(words),
    });
  });
});

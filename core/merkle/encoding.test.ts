import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { Reader, Writer } from "./encoding.js";

const read = (...bytes: number[]) => new Reader(Uint8Array.from(bytes), "sample");

describe("the canonical encoding", () => {
  it("reads back what it wrote", () => {
    const signed = fc.integer({ min: -(2 ** 50), max: 2 ** 50 });
    const property = fc.property(fc.maxSafeNat(), signed, fc.string({ unit: "binary" }), (number, time, text) => {
      const input = new Reader(new Writer(1).number(number).signed(time).text(`\ufeff${text}`).toBytes(), "sample");
      expect([input.number(), input.signed(), input.text(), input.done]).toEqual([number, time, `\ufeff${text}`, true]);
    });
    fc.assert(property, { seed: 4, numRuns: 500 });
  });

  it("refuses a second spelling, a number beyond 53 bits and a length beyond the input", () => {
    expect(() => read(0x81, 0).number()).toThrow(/padded/);
    expect(() => read(...Array(7).fill(0xff), 0x10).number()).toThrow(/too large/);
    expect(() => read(...Array(500).fill(0x80), 1).number()).toThrow(/too large/);
    expect(() => read(2, 0xc0, 0xaf).text()).toThrow(/not UTF-8/);
    expect(() => read(0xff, 0xff, 0xff, 0xff, 0x0f).hashes()).toThrow(/cut short/);
  });

  it("refuses half a surrogate pair, which would collide with U+FFFD", () => {
    expect(() => new Writer().text("a\ud800")).toThrow(expect.objectContaining({ kind: "InvalidArgument" }));
  });

  it("names the remedy for a newer format", () => {
    expect(() => read(2).version(1)).toThrow(/format 2.*upgrade Tallystick/);
  });
});

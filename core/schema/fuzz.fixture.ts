import fc from "fast-check";

const AWKWARD = [
  "\n",
  "\r",
  "\0",
  "\ud800",
  "é",
  "__proto__",
  "constructor",
  "null",
  "/*",
  "//",
  "...",
  "1e999",
  "&a",
  "*a",
];

/** The text with a few pieces cut out, and punctuation, awkward words or its own words put in. */
export function damagedText(text: string): fc.Arbitrary<string> {
  const pieces = text.match(/\w+|\s+|./gs) ?? [];
  const addition = fc.constantFrom(...new Set(pieces), ...AWKWARD, ..."{}[]()<>\"'`#@:;,.|&-+*\\");
  const edit = fc.tuple(fc.nat(pieces.length), fc.nat(2), fc.array(addition, { maxLength: 2 }));
  return fc.array(edit, { minLength: 1, maxLength: 3 }).map((edits) => {
    const damaged = [...pieces];
    for (const [position, removed, added] of edits) damaged.splice(position, removed, ...added);
    return damaged.join("");
  });
}

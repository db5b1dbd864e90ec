import { describe, expect, it } from "vitest";
import { failureOf } from "../engine/scenario.fixture.js";
import { bytesOf, inChunks, SAVED_AS } from "./files.fixture.js";
import { decodeChunks, decodeText } from "./text.js";

const TEXT = "user:josé\n\nuser:名前👩\n".repeat(40);

describe("text", () => {
  it.each(Object.entries(SAVED_AS))("reads the same from %s, whole or a byte at a time", async (_name, save) => {
    expect(decodeText(bytesOf(save(TEXT)), "file")).toBe(TEXT);
    let streamed = "";
    for await (const piece of decodeChunks(inChunks(save(TEXT), 1), "file")) streamed += piece;
    expect(streamed).toBe(TEXT);
  });

  it("in a code page is refused at its line, unless the code page is named", () => {
    const bytes = Uint8Array.from([...bytesOf("one\r\ntwo\r\njos"), 0xe9, 0x80, 0x21]);
    expect(failureOf(() => decodeText(bytes, "ids.txt")).message).toMatch(
      /^ids.txt, line 3: .*Windows-1252.*Save the file as UTF-8/,
    );
    expect(decodeText(bytes, "ids.txt", "windows-1252")).toBe("one\ntwo\njosé€!");
    expect(failureOf(() => decodeText(bytes, "ids.txt", "klingon")).message).toContain("no encoding");
  });

  it.each([
    [[0x50, 0x4b, 3, 4, 0], "workbook"],
    [[0x1f, 0x8b, 8], "gzip"],
    [[0xff, 0xfe, 0, 0, 0x61, 0, 0, 0], "UTF-32"],
    [[0xff, 0xfe, 0x61, 0, 0x62], "utf-16le"],
    [[...bytesOf("a long enough line"), 0], "NUL"],
    [[0x61, 0xc3], "not valid UTF-8"],
  ])("%j is refused by name", (bytes, words) => {
    expect(failureOf(() => decodeText(Uint8Array.from(bytes), "file")).message).toContain(words);
  });
});

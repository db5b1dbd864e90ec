import { expect, test } from "vitest";
import { formatAddress, splitAddress } from "./address.js";

test.each([
  ["node-1.example:50051", "node-1.example", 50_051],
  ["[::1]:65535", "::1", 65_535],
  [":0", "", 0],
])("%s is split, and put together again", (text, host, port) => {
  expect(splitAddress(text)).toEqual({ host, port });
  expect(formatAddress({ host, port })).toBe(text);
});

test("the port may be left out only if there is a default", () => {
  expect([splitAddress("a"), splitAddress("a", 7)]).toEqual([undefined, { host: "a", port: 7 }]);
});

test.each(["a:65536", "a:", "::1:80", "http://a:1", "a b:1", "a:1\n"])("%j is no address", (text) => {
  expect(splitAddress(text, 7)).toBeUndefined();
});

import { expect, it } from "vitest";
import { isFullPage } from "./full-page.js";

const PLAIN = { resource: "doc:a", relation: "viewer", subject: "user:ana" };
const LONG = { ...PLAIN, condition: { name: "on", context: { text: "x".repeat(30_000) } } };

it("takes a page for full only at the limit on items or on characters", () => {
  expect([0, 999, 1000].map((count) => isFullPage(Array(count).fill(PLAIN)))).toEqual([false, false, true]);
  expect([17, 18].map((count) => isFullPage(Array(count).fill(LONG)))).toEqual([false, true]);
});

import { expect, test } from "vitest";
import { CallTable } from "./call-table.js";

test("an entry that stays is kept, in its place, while thousands come and go", () => {
  const table = new CallTable<number, string>();
  table.set(-100, "slow");
  for (let key = 0; key < 5000; key++) {
    table.set(key, `call ${key}`);
    expect(table.take(key - 10)).toBe(key < 10 ? undefined : `call ${key - 10}`);
  }
  expect(table.take(0)).toBeUndefined();
  expect(table.takeAll().slice(0, 2)).toEqual(["slow", "call 4990"]);
  expect(table.size).toBe(0);
});

import { expect, test } from "vitest";
import { commandFirst } from "./arguments.js";
import { createProgram } from "./program.js";

test.each(["TALLYSTICK_DATA", "TALLYSTICK_LISTEN", "TALLYSTICK_SOCKET"])("%s alone starts a node", (variable) => {
  expect(commandFirst(createProgram(), [], { [variable]: "given" })).toEqual(["serve"]);
});

test("with no command, flag or variable, no node starts", () => {
  expect(commandFirst(createProgram(), [], {})).toEqual([]);
});

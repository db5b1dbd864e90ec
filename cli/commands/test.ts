import type { Command } from "commander";
import { offlineCommand } from "../connection.js";
import { print, printJson } from "../output.js";

export function addTestCommand(program: Command): void {
  offlineCommand(program, "test <files...>", "run our test files, or OpenFGA's or SpiceDB's; needs no node").action(
    async (files: string[], flags: { json?: boolean }) => {
      const { runTestFiles } = await import("../test-runner/run.js");
      const lines: string[] = [];
      const totals = await runTestFiles(files, flags.json ? (line) => lines.push(line) : print);
      if (totals.failed > 0) process.exitCode = 1;
      if (flags.json) printJson({ ...totals, lines });
    },
  );
}

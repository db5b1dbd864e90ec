#!/usr/bin/env node
import { CommanderError } from "commander";
import { messageOf, TallystickError } from "../core/errors.js";
import { commandFirst } from "./arguments.js";
import { note } from "./output.js";
import { createProgram } from "./program.js";

// gRPC would print its own account of a failure beside ours.
process.env.GRPC_VERBOSITY ??= "NONE";

process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  // A reader such as `head` has seen enough.
  if (error.code === "EPIPE") process.exit();
  fail(error);
});
process.on("uncaughtException", fail);

function fail(error: unknown): never {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : 2);
  const worthReporting = error instanceof TallystickError && error.kind === "Internal" && error.requestId;
  note(`error: ${messageOf(error)}${worthReporting ? ` (request ${error.requestId})` : ""}`);
  process.exit(2);
}

const program = createProgram();
await program.parseAsync(commandFirst(program, process.argv.slice(2), process.env), { from: "user" }).catch(fail);

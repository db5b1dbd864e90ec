// Generates proto/generated/ from the .proto files.
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
execFileSync(`${root}node_modules/.bin/buf`, ["generate"], { cwd: root, stdio: "inherit" });

import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, renameSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const PACKAGES = {
  porcupine: "./porcupine",
  s3: "github.com/johannesboyne/gofakes3/cmd/gofakes3",
};

/** The path of a tool in `$TESTBED/bin`. Builds it first if it is not there, which needs Go. */
export function checker(tool: keyof typeof PACKAGES): string {
  const directory = join(process.env.TESTBED ?? join(homedir(), ".cache", "testbed"), "bin");
  const path = join(directory, tool);
  if (existsSync(path)) return path;
  mkdirSync(directory, { recursive: true });
  const partial = `${path}.${process.pid}`;
  try {
    execFileSync("go", ["build", "-trimpath", "-o", partial, PACKAGES[tool]], {
      cwd: fileURLToPath(new URL(".", import.meta.url)),
      env: { ...process.env, CGO_ENABLED: "0" },
      stdio: ["ignore", "inherit", "inherit"],
    });
  } catch (cause) {
    throw new Error(`cannot build ${tool}; install Go, or put the program at ${path}`, { cause });
  }
  renameSync(partial, path);
  return path;
}

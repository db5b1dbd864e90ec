// Installs the locked dependencies when they are missing or older than the lock file.
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));

/** @param {string} path */
function readJson(path) {
  try {
    return JSON.parse(readFileSync(`${root}${path}`, "utf8"));
  } catch {
    return undefined;
  }
}

const { dependencies, devDependencies } = readJson("package.json");
const locked = readJson("package-lock.json").packages;
const installed = Object.keys({ ...dependencies, ...devDependencies }).every((name) => {
  const version = readJson(`node_modules/${name}/package.json`)?.version;
  return version?.replace(/^v/, "") === locked[`node_modules/${name}`]?.version;
});

if (!installed) {
  console.error("Installing dependencies. SQLite may be compiled from source, which takes a few minutes.");
  const { status } = spawnSync("npm ci --include=dev --no-audit --no-fund", {
    cwd: root,
    shell: true,
    stdio: ["ignore", 2, 2],
  });
  process.exit(status ?? 1);
}

// Compiles the source into dist/, unless no source file has changed since the last build.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const stamp = join(root, "dist", ".built");

function sourceDigest() {
  const config = readFileSync(join(root, "tsconfig.json"), "utf8");
  const digest = createHash("sha256").update(config);
  for (const folder of JSON.parse(config).include) {
    if (!existsSync(join(root, folder))) continue;
    const names = readdirSync(join(root, folder), { recursive: true, encoding: "utf8" });
    for (const name of names.filter((name) => /(?<!\.test|\.fixture)\.ts$/.test(name)).sort()) {
      digest.update(`${folder}/${name}\0`).update(readFileSync(join(root, folder, name)));
    }
  }
  return digest.digest("hex");
}

const digest = sourceDigest();
if (!existsSync(stamp) || readFileSync(stamp, "utf8") !== digest) {
  rmSync(join(root, "dist"), { recursive: true, force: true });
  // Types are checked by `npm run typecheck`; a build only has to emit.
  const compiler = join(root, "node_modules", "typescript", "bin", "tsc");
  const { status } = spawnSync(process.execPath, [compiler, "--noCheck"], { cwd: root, stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
  chmodSync(join(root, "dist", "cli", "main.js"), 0o755);
  writeFileSync(stamp, digest);
}

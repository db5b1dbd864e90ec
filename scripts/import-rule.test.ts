import { readdirSync, readFileSync } from "node:fs";
import { build } from "esbuild";
import { expect, test } from "vitest";
import { forbiddenImports } from "./import-rule.mjs";

test("imports point one way", () => {
  const paths = ["core", "proto", "node", "sdk", "operator", "cli"]
    .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => `${folder}/${name}`))
    .filter((path) => /(?<!\.test|\.fixture)\.ts$/.test(path));
  expect(paths.length).toBeGreaterThan(100);
  const faults = paths.flatMap((path) => forbiddenImports(path, readFileSync(path, "utf8")).map((to) => [path, to]));
  expect(faults).toEqual([]);
});

test.each([
  ["core/engine/a.ts", 'import { x } from "node:fs";'],
  ["core/a.ts", 'import type { X } from "../proto/x.js";'],
  ["sdk/vault/a.ts", 'export { x } from "../../node/x.js";'],
  ["node/a.ts", 'await import("../sdk/index.js");'],
  ["operator/a.ts", 'import "../node/start.js";'],
])("the rule refuses %s with %s", (path, source) => {
  expect(forbiddenImports(path, source)).toHaveLength(1);
});

test.each([
  ["sdk/index.ts", "node"],
  ["sdk/testing/index.ts", "node"],
  ["sdk/middleware/index.ts", "browser"],
  ["sdk/abac/index.ts", "browser"],
  ["sdk/verify.ts", "browser"],
])("%s bundles for %s, without native code or the Kubernetes client", async (entry, platform) => {
  const { metafile } = await build({
    entryPoints: [entry],
    platform,
    bundle: true,
    format: "esm",
    write: false,
    metafile: true,
    logLevel: "silent",
  });
  expect(Object.keys(metafile.inputs)).toContain(entry);
  expect(Object.keys(metafile.inputs).filter((path) => /better-sqlite3|@kubernetes|\.node$/.test(path))).toEqual([]);
});

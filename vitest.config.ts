import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const MINUTE_MS = 60_000;

/** Time limits only end a hung test: nothing here measures speed. */
function project(name: string, include: string[], timeoutMs: number, groupOrder: number) {
  return {
    extends: true as const,
    test: { name, include, testTimeout: timeoutMs, hookTimeout: timeoutMs, sequence: { groupOrder } },
  };
}

export default defineConfig({
  resolve: {
    alias: [
      { find: "#crypto", replacement: source("core/merkle/crypto-node.ts") },
      { find: /^tallystick$/, replacement: source("sdk/index.ts") },
      { find: "tallystick/verify", replacement: source("sdk/verify.ts") },
      { find: /^tallystick\/(testing|abac|middleware)$/, replacement: source("sdk/$1/index.ts") },
    ],
  },
  test: {
    projects: [
      project("unit", ["{core,proto,node,sdk,cli,operator,bench,scripts}/**/*.test.ts"], 2 * MINUTE_MS, 0),
      project("process", ["test-e2e/process/**/*.test.ts", "examples/**/*.test.ts"], 4 * MINUTE_MS, 1),
      project("faults", ["test-e2e/faults/**/*.test.ts"], 10 * MINUTE_MS, 2),
      project("kubernetes", ["test-e2e/kubernetes/**/*.test.ts"], 40 * MINUTE_MS, 3),
    ],
  },
});

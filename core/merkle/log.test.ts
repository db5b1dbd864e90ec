import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, it } from "vitest";
import {
  appendLeaf,
  hashLeaf,
  proveConsistency,
  proveInclusion,
  type ReadHash,
  rootHashOf,
  verifyConsistency,
  verifyInclusion,
} from "./log.js";

const VECTORS = fileURLToPath(new URL("../../../shared/suites/rfc6962", import.meta.url));

const parent = (left: string, right: string) =>
  createHash("sha256").update(`\x01${left}${right}`, "latin1").digest("binary");

function referenceRoot(leaves: string[]): string {
  if (leaves.length === 1) return leaves[0]!;
  const half = 2 ** Math.ceil(Math.log2(leaves.length) - 1);
  return parent(referenceRoot(leaves.slice(0, half)), referenceRoot(leaves.slice(half)));
}

describe("the log", () => {
  const leaves = Array.from({ length: 40 }, (_, index) => hashLeaf(Uint8Array.of(index)));
  const stored = new Map<string, string>();
  const read: ReadHash = (level, index) => stored.get(`${level} ${index}`)!;
  for (const [size, leaf] of leaves.entries()) {
    for (const { level, index, hash } of appendLeaf(size, leaf, read)) stored.set(`${level} ${index}`, hash);
  }
  const head = (size: number) => ({ size, rootHash: referenceRoot(leaves.slice(0, size)) });

  it("proves every leaf and every earlier tree against a naive root, and nothing else", () => {
    for (let size = 1; size <= leaves.length; size++) {
      expect(rootHashOf(size, read)).toBe(head(size).rootHash);
      for (let index = 0; index < size; index++) {
        const inclusion = proveInclusion(index, size, read);
        expect(verifyInclusion({ index, hash: leaves[index]! }, head(size), inclusion)).toBe(true);
        expect(verifyInclusion({ index: index + 1, hash: leaves[index]! }, head(size), inclusion)).toBe(false);
        const consistency = proveConsistency(index + 1, size, read);
        const fork = { size: index + 1, rootHash: hashLeaf(Uint8Array.of(255)) };
        expect(verifyConsistency(head(index + 1), head(size), consistency)).toBe(true);
        expect(verifyConsistency(fork, head(size), consistency)).toBe(false);
      }
    }
  });

  it("works with sizes beyond 32 bits", () => {
    const levels = [leaves[0]!];
    while (levels.length < 53) levels.push(parent(levels.at(-1)!, levels.at(-1)!));
    const same: ReadHash = (level) => levels[level]!;
    const [older, newer] = [2 ** 32 + 5, 2 ** 52 + 2 ** 33 + 1].map((size) => ({
      size,
      rootHash: rootHashOf(size, same),
    }));
    const leaf = { index: 2 ** 52 + 7, hash: leaves[0]! };
    expect(verifyInclusion(leaf, newer!, proveInclusion(leaf.index, newer!.size, same))).toBe(true);
    const proof = proveConsistency(older!.size, newer!.size, same);
    expect(verifyConsistency(older!, newer!, proof)).toBe(true);
    expect(verifyConsistency({ ...older!, size: 5 }, newer!, proof)).toBe(false);
  });

  it.skipIf(!existsSync(VECTORS))("agrees with the published RFC 6962 vectors", () => {
    const files = readdirSync(VECTORS, { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".json"));
    expect(files.length).toBeGreaterThanOrEqual(196);
    const hash = (base64: string | null) => atob(base64 ?? "");
    for (const file of files) {
      const vector = JSON.parse(readFileSync(join(VECTORS, file), "utf8"));
      const proof = (vector.proof ?? []).map(hash);
      const tree = (size: number, root: string) => ({ size, rootHash: hash(root) });
      const valid = file.startsWith("inclusion")
        ? verifyInclusion(
            { index: vector.leafIdx, hash: hash(vector.leafHash) },
            tree(vector.treeSize, vector.root),
            proof,
          )
        : verifyConsistency(tree(vector.size1, vector.root1), tree(vector.size2, vector.root2), proof);
      expect(valid, file).toBe(!vector.wantErr);
    }
  });
});

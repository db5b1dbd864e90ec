import { cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { verifyCheckpoint, verifyReceipt } from "../../sdk/verify.js";
import { PROJECT_ROOT } from "../support/cli.js";
import { Sandbox } from "../support/processes.js";

const FROZEN = join(PROJECT_ROOT, "test-e2e/frozen");

describe.each(readdirSync(FROZEN).filter((name) => name.startsWith("format-")))("what was stored in %s", (format) => {
  const sandbox = new Sandbox();
  const text = (name) => readFileSync(sandbox.path(name), "utf8");
  const keys = ["--keys", sandbox.path("keys")];
  beforeAll(() => cpSync(join(FROZEN, format), sandbox.directory, { recursive: true }));
  afterAll(() => sandbox.close());

  async function expectWhole(node) {
    await node.ready();
    const run = async (line, tokenFile = "vault-token.txt") => {
      const flags = [
        "--host",
        node.address,
        "--token-file",
        tokenFile,
        "--verifier-key",
        text("verifier-key.txt").trim(),
      ];
      const { code, stdout, stderr } = await sandbox.cli([...line.split(" "), ...flags]);
      expect({ line, code, stderr }).toEqual({ line, code: 0, stderr: "" });
      return stdout;
    };
    expect(await run("audit --checkpoint checkpoint.txt")).toContain("passed");
    expect((await run("log")).slice(0, text("log.txt").length)).toBe(text("log.txt"));
    expect((await run("export")).split("\n").sort()).toEqual(text("export.csv").split("\n").sort());
    expect(await run("entity get note")).toBe("kept");
    expect(await run(`check user:visitor read chart:1041 --at ${JSON.parse(text("allowed.json")).height}`)).toBe(
      "allowed\n",
    );
    await run("write chart:2207 consultant user:later", "admin-token.txt");
    expect(await run("what user:later read chart")).toBe("chart:2207\n");
  }

  test("receipts and the checkpoint verify", () => {
    const key = text("verifier-key.txt").trim();
    const claims = ["allowed", "denied", "conditional"].map((name) => verifyReceipt(text(`${name}.json`), key));
    expect(claims).toMatchObject([
      { subject: "user:visitor", outcome: "allowed", asOf: "height" },
      { subject: "user:nurse-2", outcome: "denied", asOf: "time" },
      { subject: "user:doctor-3", outcome: "conditional", missing: ["hour"] },
    ]);
    expect(verifyCheckpoint(text("checkpoint.txt"), key).vault).toBe(claims[0].vault);
  });

  test("the data directory of a node that was killed opens whole", async () => {
    const node = await sandbox.node("serve", keys);
    cpSync(sandbox.path("data"), node.data, { recursive: true });
    await expectWhole(await node.start());
  });

  test("the backup restores whole", async () => {
    const node = await sandbox.node("serve");
    await sandbox.cliJson(["restore", "backup", "--data", node.data, ...keys]);
    await expectWhole(await node.start());
  });
});

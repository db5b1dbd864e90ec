import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { build } from "esbuild";
import { chromium } from "playwright-core";
import { describe, expect, it, onTestFinished } from "vitest";
import { TestLedger } from "../../node/vault/ledger/ledger.fixture.js";
import { PROJECT_ROOT } from "../support/cli.js";

const BROWSER = (process.env.PATH ?? "")
  .split(delimiter)
  .flatMap((directory) => ["chromium", "chromium-browser", "google-chrome"].map((name) => join(directory, name)))
  .find((path) => existsSync(path));

const SCHEMA = `
type document {
  relation guest: user with office_hours
  relation banned: user
  permission view = guest - banned
}
condition office_hours(hour: int) { hour >= 9 && hour < 17 }`;

/** Resolves the built package by its name, as an application's bundler would. */
function bundle(entry: string, platform: "browser" | "node") {
  return build({
    stdin: { contents: `export * from "${entry}";`, resolveDir: PROJECT_ROOT },
    absWorkingDir: PROJECT_ROOT,
    bundle: true,
    write: false,
    metafile: true,
    format: "iife",
    globalName: "tallystick",
    logLevel: "silent",
    platform,
  });
}

describe("the entry points", () => {
  it.each(["tallystick", "tallystick/testing", "tallystick/abac", "tallystick/verify", "tallystick/middleware"])(
    "%s reaches no native code, no node and no Kubernetes client",
    async (entry) => {
      const inputs = Object.keys((await bundle(entry, "node")).metafile.inputs);
      expect(inputs.some((path) => path.startsWith("dist/sdk/"))).toBe(true);
      expect(
        inputs.filter((path) => /better-sqlite3|@kubernetes|@aws-sdk|\.node$|^dist\/(node|operator|cli)\//.test(path)),
      ).toEqual([]);
    },
  );

  it.each(["tallystick/abac", "tallystick/verify"])("%s bundles for a browser", async (entry) => {
    const { outputs } = (await bundle(entry, "browser")).metafile;
    expect(Object.values(outputs).flatMap((output) => output.imports)).toEqual([]);
  });

  it.skipIf(BROWSER === undefined)("tallystick/verify verifies receipts in Chromium (needs one on PATH)", async () => {
    const ledger = new TestLedger();
    ledger.deploy(SCHEMA);
    const guest = { resource: "document:plan", relation: "guest", condition: { name: "office_hours" } };
    ledger.write({ ...guest, subject: "user:zoë" }, { ...guest, subject: "user:eve" }, "document:plan#banned@user:eve");
    const { verifierKey } = ledger.call("describeVault");
    const otherKey = new TestLedger().call("describeVault").verifierKey;
    const [allow, denial] = ["user:zoë", "user:eve"].map(
      (subject) =>
        ledger.call("prove", { subject, permission: "view", resource: "document:plan", context: '{"hour":10}' })
          .receipt,
    );
    const forged = JSON.stringify({ ...JSON.parse(denial!), allowed: true, outcome: "allowed" });

    const browser = await chromium.launch({
      executablePath: BROWSER,
      // The page is blank and needs no network, so the browser gets none.
      args: ["--disable-background-networking", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"],
    });
    onTestFinished(() => browser.close());
    const page = await browser.newPage({ offline: true });
    await page.addScriptTag({ content: (await bundle("tallystick/verify", "browser")).outputFiles[0]!.text });
    const verify = (receipt: string, key: string) =>
      page.evaluate(`{
        try { tallystick.verifyReceipt(${JSON.stringify(receipt)}, ${JSON.stringify(key)}) }
        catch (error) { ({ kind: error.kind }) }
      }`);

    expect(await page.evaluate("typeof Buffer + typeof process")).toBe("undefinedundefined");
    expect(await verify(allow!, verifierKey)).toMatchObject({
      subject: "user:zoë",
      allowed: true,
      context: { hour: 10 },
    });
    expect(await verify(denial!, verifierKey)).toMatchObject({ subject: "user:eve", allowed: false });
    expect(await verify(forged, verifierKey)).toEqual({ kind: "ProofInvalid" });
    expect(await verify(allow!, otherKey)).toEqual({ kind: "ProofInvalid" });
  });
});

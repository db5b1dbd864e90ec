import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, it, onTestFinished } from "vitest";
import { parse } from "yaml";
import { ALERTS } from "./alerts.js";
import { DEFINITIONS, structuralSchema } from "./crds.js";
import { generatedFiles } from "./files.js";

const pathOf = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const read = (path: string) => readFileSync(pathOf(path), "utf8");

it.each([...generatedFiles()])("%s is as `npm run generate:manifests` writes it", (path, text) => {
  expect(read(path)).toBe(text);
});

it("gives the chart the package's version, which is also its default image tag", () => {
  const { version } = JSON.parse(read("package.json"));
  expect(parse(read("charts/tallystick-operator/Chart.yaml"))).toMatchObject({ version, appVersion: version });
});

interface Schema {
  description?: string;
  properties?: Record<string, Schema>;
  items?: Schema;
}

function fieldsOf({ properties = {}, items }: Schema): [string, Schema][] {
  return items ? fieldsOf(items) : Object.entries(properties).flatMap((field) => [field, ...fieldsOf(field[1])]);
}

it.each(DEFINITIONS)("describes every field of $kind, and documents each of its spec", ({ spec, status }) => {
  const [specFields, statusFields] = [spec, status].map((part) => fieldsOf(structuralSchema(part) as Schema));
  expect([...specFields!, ...statusFields!].filter(([, field]) => !field.description)).toEqual([]);
  const page = read("docs/crds.md");
  expect(specFields!.filter(([name]) => !new RegExp(`[.\`]${name}[.\`[]`).test(page))).toEqual([]);
});

it("links each alert to a section of the runbook, and has a test that fires it", () => {
  const sections = [...read("docs/runbook.md").matchAll(/^## (Tallystick\w+)$/gm)].map((match) => match[1]);
  expect(sections).toEqual(Object.keys(ALERTS));
  const { tests } = parse(read("operator/generate/alert-tests.yaml")) as {
    tests: { alert_rule_test: { alertname: string; exp_alerts?: unknown }[] }[];
  };
  const fired = tests.flatMap((test) => test.alert_rule_test).filter((check) => check.exp_alerts);
  expect(fired.map((check) => check.alertname)).toEqual(Object.keys(ALERTS));
});

describe.skipIf(spawnSync("promtool", ["--version"]).error)("promtool", () => {
  const promtool = (tests: string) => spawnSync("promtool", ["test", "rules", tests], { encoding: "utf8" });

  it("passes the alerts' tests", () => {
    expect(promtool(pathOf("operator/generate/alert-tests.yaml"))).toMatchObject({ status: 0, stderr: "" });
  });

  it("fails them when a threshold is wrong", () => {
    const directory = mkdtempSync(join(tmpdir(), "tallystick-alerts-"));
    onTestFinished(() => rmSync(directory, { recursive: true }));
    writeFileSync(
      join(directory, "alerts.yaml"),
      read("charts/tallystick-operator/alerts.yaml").replace("< 0.15", "< 0.01"),
    );
    writeFileSync(join(directory, "tests.yaml"), read("operator/generate/alert-tests.yaml").replace(/\.\.\/\S+\//, ""));
    const { status, stdout, stderr } = promtool(join(directory, "tests.yaml"));
    expect([status, stdout + stderr]).toEqual([1, expect.stringContaining("TallystickDiskFilling")]);
  });
});

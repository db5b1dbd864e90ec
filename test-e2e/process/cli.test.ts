import { spawn } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { CLI_PATH, cleanEnvironment } from "../support/cli.js";
import { freeAddress } from "../support/ports.js";
import { eventually, Sandbox } from "../support/processes.js";

const SCHEMA = `type document {
  relation viewer: user | user:*
  relation guest: user with office_hours
  relation banned: user
  permission view = (viewer | guest) - banned
}
condition office_hours(hour: int) { hour >= 9 && hour < 17 }
`;

const sandbox = new Sandbox();
let node;
const run = (line, options = {}) =>
  sandbox.cli(line.split(" "), { ...options, env: { TALLYSTICK_HOST: node.address, ...options.env } });
const file = (name, content) => writeFileSync(sandbox.path(name), content);
const utf16 = (text) => Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le");

beforeAll(async () => {
  node = await sandbox.dev(["--socket", sandbox.path("node.sock")]);
  file("schema.ipl", SCHEMA);
  expect(await run("schema deploy schema.ipl")).toMatchObject({ code: 0, stderr: "" });
});
afterAll(() => sandbox.close());

test("a grant, its revocation, the past, and a receipt that verifies offline", async () => {
  const granted = Number((await run("write document:a viewer user:ana@example.com")).stdout);
  expect(await run("check user:ana@example.com view document:a --explain")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^allowed\n.*through +document:a#viewer@user:ana@example.com/s),
  });
  expect((await run("delete document:a viewer user:ana@example.com")).stdout).toBe(`${granted + 1}\n`);
  expect(await run("check user:ana@example.com view document:a --receipt no.json")).toMatchObject({
    code: 1,
    stdout: "denied\n",
  });
  expect((await run(`who view document:a --at ${granted}`)).stdout).toBe("user:ana@example.com\n");
  expect((await run(`what user:ana@example.com view document --at ${granted}`)).stdout).toBe("document:a\n");
  expect((await run("log")).stdout).toMatch(/Z {2}dev {2}delete document:a#viewer@user:ana@example.com\n/);

  const key = (await run("vault key")).stdout;
  const receipt = readFileSync(sandbox.path("no.json"), "utf8");
  file("key.txt", utf16(key));
  file("resaved.json", utf16(receipt));
  file("forged.json", JSON.stringify({ ...JSON.parse(receipt), allowed: true, outcome: "allowed" }));
  expect(await run("verify resaved.json --key key.txt")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/answer +denied/),
  });
  expect((await run(`verify forged.json --key ${key.trim()}`)).code).toBe(1);
  expect((await run(`verify absent.json --key ${key.trim()}`)).code).toBe(2);
});

test("missing context is conditional, exits 1, and is kept out of lists", async () => {
  await run("write document:b guest user:bo --condition office_hours");
  expect(await run("check user:bo view document:b")).toMatchObject({ code: 1, stdout: "conditional: needs hour\n" });
  expect((await run('check user:bo view document:b --context {"hour":10}')).code).toBe(0);
  expect(await run("who view document:b")).toMatchObject({ stdout: "", stderr: expect.stringContaining("user:bo") });
});

test("an assumed relationship may have a condition", async () => {
  const check = "check user:di view document:d --assume document:d#guest@user:di[office_hours] --context";
  expect((await run(`${check} {"hour":10}`)).code).toBe(0);
  expect((await run(`${check} {"hour":3}`)).code).toBe(1);
});

test("an import names its bad row and writes nothing; an export imports back unchanged", async () => {
  file("bad.csv", "resource,relation,subject\ndocument:c,viewer,user:cy\ndoc:c,viewer,user:cy\n");
  expect(await run("import bad.csv")).toMatchObject({ code: 2, stderr: expect.stringMatching(/row 3.*document/) });
  expect((await run("check user:cy view document:c")).code).toBe(1);

  expect((await run("import -", { input: "document:c#viewer@user:*\ndocument:c#banned@user:=1+1\n" })).code).toBe(0);
  const exported = (await run("export")).stdout;
  file("all.csv", exported);
  await run("write document:extra viewer user:cy");
  expect(await run("import all.csv --replace")).toMatchObject({ code: 2, stderr: expect.stringContaining("--yes") });
  expect(await run("import - --replace --yes")).toMatchObject({ code: 2, stderr: expect.stringContaining("--force") });
  expect((await run("import all.csv --replace --yes")).code).toBe(0);
  expect((await run("export")).stdout.split("\n").sort()).toEqual(exported.split("\n").sort());
});

test("a schema that strands relationships is refused unless forced, and can be rolled back", async () => {
  await run("write document:d banned user:di");
  file("smaller.ipl", SCHEMA.replace("  relation banned: user\n", "").replace(" - banned", ""));
  expect((await run("schema diff smaller.ipl")).stdout).toMatch(/breaking .*banned.*strands/);
  expect((await run("schema deploy smaller.ipl")).code).toBe(2);
  expect((await run("schema deploy smaller.ipl --force")).stdout).toContain("version 2");
  expect((await run("schema rollback")).stdout).toContain("version 3");
  expect((await run("schema show")).stdout).toBe(SCHEMA);
});

test("an audit accepts a checkpoint as Windows saved it, and fails on an altered one", async () => {
  const checkpoint = (await run("checkpoint")).stdout;
  file("saved.txt", utf16(checkpoint));
  file("altered.txt", checkpoint.replace(/\n\d+\n/, "\n1\n"));
  expect(await run("audit --checkpoint saved.txt")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("passed"),
  });
  expect((await run("audit --checkpoint altered.txt")).code).toBe(1);
});

test("entities keep their bytes, and the socket serves too", async () => {
  expect((await run("entity set k - --if-version 0", { input: "v\r\n" })).code).toBe(0);
  expect((await run("entity set k - --if-version 0", { input: "w" })).code).toBe(2);
  expect((await run(`--host unix:${sandbox.path("node.sock")} entity get k`)).stdout).toBe("v\r\n");
});

test("log --follow prints a later write", async () => {
  const env = cleanEnvironment({ XDG_STATE_HOME: sandbox.path("state") });
  const follower = spawn(process.execPath, [CLI_PATH, "log", "--follow", "--host", node.address], { env });
  let output = "";
  follower.stdout.on("data", (chunk) => (output += chunk));
  try {
    await eventually("the first block", () => output.includes("vault created"));
    await run("write document:late viewer user:lu");
    expect(await eventually("the write", () => output.includes("write document:late#viewer@user:lu"))).toBe(true);
  } finally {
    follower.kill();
  }
});

describe("an error is one message, with exit code 2", () => {
  test.each([
    ["chek", /Did you mean check/],
    ["check user:a view", /missing required argument 'resource'/],
    ["check user:a veiw document:a", /view/],
    ["check user:a view document:a --at yesterday", /RFC 3339/],
    ["check user:a view document:a --context [1]", /not an object/],
    ["check user:a view document:a --vault absent", /vault/],
    ["check user:a view document:a --receipt absent/r.json", /Cannot write absent\/r.json.*Check the path/],
    ["serve --listen 0.0.0.0:1", /--certs.*--insecure/],
    ["dev --listen 0.0.0.0:1", /loopback/],
    ["serve --data schema.ipl --listen 127.0.0.1:0", /--data/],
  ])("%s", async (line, message) => {
    const { code, stderr } = await run(line, { env: { TALLYSTICK_INSECURE: "false" } });
    expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
    expect(stderr).not.toMatch(/\n +at /);
  });

  test("nobody listens, the port is taken, or the directory is in use", async () => {
    const nobody = await freeAddress();
    const results = [
      await run(`checkpoint --host ${nobody}`),
      await run(`dev --listen ${node.address}`),
      await run(`dev --data ${node.data} --listen ${nobody}`),
    ];
    expect(results).toMatchObject([
      { code: 2, stderr: expect.stringContaining(nobody) },
      { code: 2, stderr: expect.stringContaining("in use") },
      { code: 2, stderr: expect.stringContaining(node.data) },
    ]);
  });
});

test("a schema with a fault exits 1 from validate, with its line", async () => {
  file("faulty.ipl", SCHEMA.replace("(viewer |", "(veiwer |"));
  expect(await run("schema validate faulty.ipl")).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/5.*viewer/s),
  });
});

test("another vault at a remembered address is an error until trust is reset, unless dev starts empty", async () => {
  const other = await sandbox.dev();
  await other.stop();
  const first = await sandbox.dev();
  const checkpoint = () => run(`checkpoint --host ${first.address}`);
  expect((await checkpoint()).code).toBe(0);
  expect(await first.stop()).toBe(0);

  await other.start(["dev", "--data", other.data, "--listen", first.address]);
  expect(await checkpoint()).toMatchObject({ code: 2, stderr: expect.stringContaining("trust reset") });
  expect((await run(`trust reset --host ${first.address}`)).stdout).toBe("forgot 1 record\n");
  expect((await checkpoint()).code).toBe(0);
  await other.stop();

  await other.start(["dev", "--listen", first.address]);
  expect((await checkpoint()).code).toBe(0);
  expect((await run("trust list")).stdout).toContain(node.address);
});

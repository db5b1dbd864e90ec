import { execFileSync } from "node:child_process";
import { cpSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { expect, onTestFinished, test } from "vitest";
import { bytes, scratchDirectory, text } from "../cluster/nodes.fixture.js";
import { emptyReplica, type LogWrite } from "../raft/stored.js";
import { LogStore } from "./log-store.js";

const BUILT_STORE = new URL("../../dist/node/storage/log-store.js", import.meta.url).href;
const ALL = { fromIndex: 1, toIndex: 1_000_000, maxBytes: 1e9 };

async function open(directory = scratchDirectory()) {
  const log = await LogStore.open(directory);
  onTestFinished(() => log.close());
  return { log, directory };
}

function write(fromIndex: number, term: number, count: number, baseIndex = 0): LogWrite {
  const { state } = emptyReplica();
  const entries = Array.from({ length: count }, (_, at) => fromIndex + at).map((index) => ({
    index,
    term,
    timeMs: index,
    data: bytes(`${index}@${term}`),
  }));
  return { state: { ...state, term, base: { ...state.base, index: baseIndex } }, fromIndex, entries, erase: false };
}

async function editClosed(edit: string) {
  const { log, directory } = await open();
  await log.write("group", write(1, 1, 3));
  await log.close();
  new Database(join(directory, "raft.db")).exec(edit).close();
  return directory;
}

test("a write replaces the entries from its index on, in its own group only, and survives a restart", async () => {
  const { log, directory } = await open();
  await Promise.all([
    log.write("one", write(1, 1, 5)),
    log.write("two", write(1, 1, 5)),
    log.write("one", write(3, 2, 1)),
  ]);
  await log.close();
  const reopened = (await open(directory)).log;
  expect((await reopened.read("one", ALL)).map(({ data }) => text(data))).toEqual(["1@1", "2@1", "3@2"]);
  expect(await reopened.load("one")).toMatchObject({ lastIndex: 3, termStarts: [{ index: 1 }, { index: 3 }] });
  expect(await reopened.read("two", ALL)).toHaveLength(5);
  expect(await reopened.read("two", { ...ALL, maxBytes: 1 })).toHaveLength(1);
});

test("trimmed entries are deleted a few at a time, until none is left", async () => {
  const { log } = await open();
  await log.write("group", write(1, 1, 2000));
  const holds = async (index: number) =>
    (await log.read("group", { ...ALL, fromIndex: index, maxBytes: 1 })).length > 0;
  await log.write("group", write(2001, 1, 0, 1999));
  expect([await holds(1), await holds(1999)]).toEqual([false, true]);
  for (let writes = 0; writes < 8; writes++) await log.write("group", write(2001, 1, 0, 1999));
  expect([await holds(1999), await holds(2000)]).toEqual([false, true]);
});

test("a second process on one data directory is refused", async () => {
  const { directory } = await open();
  const script = `import(${JSON.stringify(BUILT_STORE)})
    .then(({ LogStore }) => LogStore.open(process.argv[1]))
    .then((log) => log.close(), (error) => console.log(error.kind, error.message))`;
  const output = execFileSync(process.execPath, ["-e", script, directory], { encoding: "utf8" });
  expect(output).toMatch(/^Conflict .* in use by another process/);
});

test("a wiped node gets a new id, and a restarted one keeps its own", async () => {
  const { log, directory } = await open();
  await log.close();
  const restarted = (await open(directory)).log;
  await restarted.close();
  rmSync(directory, { recursive: true });
  expect(restarted.nodeId).toBe(log.nodeId);
  expect((await open(directory)).log.nodeId).not.toBe(log.nodeId);
});

test("what was acknowledged is in the files at once, without a clean close", async () => {
  const { log, directory } = await open();
  await log.write("group", write(1, 1, 3));
  const copy = scratchDirectory();
  cpSync(directory, copy, { recursive: true });
  expect((await open(copy)).log.describe("group").lastIndex).toBe(3);
});

test("after one failed write, no other is acknowledged", async () => {
  const { log } = await open();
  const impossible = write(1, 1, 1);
  impossible.entries.push(...impossible.entries);
  await expect(log.write("group", impossible)).rejects.toThrow("the Raft log");
  await expect(log.write("other", write(1, 1, 1))).rejects.toThrow("the Raft log");
});

test("a newer format, a gap, a changed entry and a foreign file are each refused with the remedy", async () => {
  await expect(open(await editClosed("PRAGMA user_version = 2"))).rejects.toThrow("run the newer release");
  await expect(open(await editClosed("DELETE FROM entries WHERE time_ms = 2"))).rejects.toThrow("damaged at entry 2");
  const { log } = await open(await editClosed("UPDATE entries SET data = x'00' WHERE time_ms = 3"));
  await expect(log.read("group", ALL)).rejects.toThrow("damaged at entry 3");
  const directory = scratchDirectory();
  writeFileSync(join(directory, "raft.db"), "not a database ".repeat(100));
  await expect(open(directory)).rejects.toThrow("the file is damaged");
});

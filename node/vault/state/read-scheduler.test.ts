import { expect, onTestFinished, test, vi } from "vitest";
import type { ReadResult } from "../ledger-contract.js";
import { ReadScheduler } from "./read-scheduler.js";
import type { ShardStore } from "./shard-store.js";

const ANSWER = new Uint8Array();

/** A scheduler on a clock that only its work advances: one millisecond for a read, or for a slice of one. */
function scheduling() {
  const clock = { nowMs: 0 };
  const spy = vi.spyOn(performance, "now").mockImplementation(() => clock.nowMs);
  onTestFinished(() => spy.mockRestore());
  const names: string[] = [];
  const answered: string[] = [];
  const sentAtMs: number[] = [];
  const scheduler = new ReadScheduler(({ fields, others }) => {
    sentAtMs.push(clock.nowMs);
    answered.push(...fields.filter((_, at) => at % 2 === 0).map((id) => names[id]!));
    answered.push(...others.map(([id, other]) => `${names[id]} ${"failure" in other ? other.failure.kind : "waits"}`));
  });
  function* slices(count: number) {
    for (let done = 0; done < count; done++) yield void clock.nowMs++;
    return ANSWER;
  }
  function add(path: string, { sliceCount = 0, deadlineMs = Infinity, takesMs = 1 } = {}): void {
    const [organization = "", vault = ""] = path.split("/");
    const read = (): ReadResult => {
      clock.nowMs += takesMs;
      return sliceCount > 0 ? { slices: slices(sliceCount) } : { response: ANSWER };
    };
    const store = {
      position: { clockMs: 0 },
      catalog: { vault: () => ({ organization }), tenant: () => ({ record: { state: "active" } }) },
      vault: () => ({ ledger: { read } }),
      explain: (error: unknown) => error,
    } as unknown as ShardStore;
    const call = { method: "", header: { organization, vault, requestId: "" }, request: ANSWER, actor: "", session: 0 };
    scheduler.add({ ...call, id: names.push(path) - 1, store, vaultId: vault, deadlineMs, slices: undefined }, 0);
  }
  async function finished(): Promise<string[]> {
    while (answered.length < names.length) await new Promise(setImmediate);
    return answered;
  }
  return { scheduler, clock, add, answered, sentAtMs, finished };
}

test("an organization gets no more turns for having more vaults or a longer queue", async () => {
  const { add, finished } = scheduling();
  for (const path of ["a/1", "a/1", "a/2", "a/3", "b/4", "b/4"]) add(path);
  expect(await finished()).toEqual(["a/1", "b/4", "a/2", "b/4", "a/3", "a/1"]);
});

test("a huge read holds back neither checks nor a small read of its own vault", async () => {
  const { add, finished } = scheduling();
  add("a/1/huge", { sliceCount: 500 });
  add("a/1/small", { sliceCount: 3 });
  add("a/1/check");
  expect(await finished()).toEqual(["a/1/check", "a/1/small", "a/1/huge"]);
});

test("quick reads share a message, but an answer waits for no more than one slow read", async () => {
  const { add, sentAtMs, finished } = scheduling();
  for (let count = 0; count < 5; count++) add("a/1");
  for (let count = 0; count < 3; count++) add("a/1", { takesMs: 100 });
  await finished();
  expect(sentAtMs).toEqual([4, 105, 205, 305]);
});

test("between two long entries, waiting reads get about as much time as the first took", async () => {
  const { scheduler, clock, add, answered, finished } = scheduling();
  for (let count = 0; count < 100; count++) add("a/1");
  scheduler.share(() => (clock.nowMs += 40));
  expect(scheduler.share(() => answered.length)).toBe(39);
  await finished();
});

test("a read whose caller has given up is not run", async () => {
  const { clock, add, finished } = scheduling();
  add("a/1", { deadlineMs: Date.now() - 1 });
  expect(await finished()).toEqual(["a/1 Timeout"]);
  expect(clock.nowMs).toBe(0);
});

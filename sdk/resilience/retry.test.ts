import { afterEach, describe, expect, it, vi } from "vitest";
import { answering, failure, GRANT, QUESTION, Stage, UNVERIFIED } from "../transport/scripted-node.fixture.js";
import { RetryBudget } from "./retry-budget.js";
import { backoffMs, resolvePolicies } from "./retry-policy.js";

const stage = new Stage();
const QUICK = { initialBackoffMs: 1, maxBackoffMs: 2 };
afterEach(() => stage.close());

async function failingAtFirst(times: number, kind: string, retryAfterMs?: number) {
  const node = await stage.node();
  node.script = (call) => (node.calls.length <= times ? failure(kind, { retryAfterMs }) : answering(true)(call));
  return node;
}

describe("retries", () => {
  it.each(["Unavailable", "Timeout", "RateLimited"])("follow %s", async (kind) => {
    const node = await failingAtFirst(2, kind);
    const { vault } = await stage.connect([node], { retry: QUICK });
    expect(await vault.check(...QUESTION, UNVERIFIED)).toBe(true);
    expect(node.calls).toHaveLength(3);
  });

  it.each(["Unauthorized", "Forbidden", "NotFound", "SchemaViolation", "InvalidArgument", "Conflict", "Internal"])(
    "never follow %s",
    async (kind) => {
      const node = await failingAtFirst(1, kind);
      const { vault } = await stage.connect([node]);
      await expect(vault.check(...QUESTION, UNVERIFIED)).rejects.toMatchObject({ kind });
      expect(node.calls).toHaveLength(1);
    },
  );

  it("wait as long as the node asks, or fail at once if the deadline comes first", async () => {
    const node = await failingAtFirst(1, "RateLimited", 80);
    await (await stage.connect([node], { retry: QUICK })).vault.check(...QUESTION, UNVERIFIED);
    expect(node.calls[1]!.atMs - node.calls[0]!.atMs).toBeGreaterThanOrEqual(78);
    const { vault } = await stage.connect([await failingAtFirst(1, "RateLimited", 3_600_000)]);
    await expect(vault.check(...QUESTION, UNVERIFIED)).rejects.toMatchObject({
      kind: "RateLimited",
      retryAfterMs: 3_600_000,
    });
  });

  it("end after the usual time, even for a call that is given longer to work", async () => {
    const node = await failingAtFirst(1, "RateLimited", 20_000);
    const { vault } = await stage.connect([node], { timeoutMs: undefined });
    await expect(vault.schema.deploy("type document {}")).rejects.toMatchObject({ kind: "RateLimited" });
    expect(node.calls[0]!.timeoutMs).toBeGreaterThan(60_000);
  });

  it("are set for each category", async () => {
    const node = await failingAtFirst(100, "Unavailable");
    const retry = { ...QUICK, maxRetries: 4, reads: { maxRetries: 2 } };
    const { vault } = await stage.connect([node], { retry, autoRequestId: false });
    const attemptsOf = async (call: () => Promise<unknown>) => {
      await expect(call()).rejects.toMatchObject({ kind: "Unavailable", requestId: expect.any(String) });
      return node.calls.splice(0).length;
    };
    expect(await attemptsOf(() => vault.check(...QUESTION, UNVERIFIED))).toBe(3);
    expect(await attemptsOf(() => vault.relationships.write(GRANT, { requestId: "once" }))).toBe(5);
    expect(await attemptsOf(() => vault.relationships.write(GRANT))).toBe(1);
  });

  it("repeat a write without an id only if no node can have run it", async () => {
    const node = await failingAtFirst(2, "NotLeader");
    const { vault } = await stage.connect([node], { retry: QUICK, autoRequestId: false });
    await vault.relationships.write(GRANT);
    expect(node.calls.map((call) => call.requestId)).toEqual(["", "", ""]);
    node.script = () => void node.stop();
    await expect(vault.relationships.write(GRANT)).rejects.toThrow(/may have been applied/);
  });

  it("give each write an id of its own, and repeat it", async () => {
    const node = await failingAtFirst(1, "Timeout");
    const { vault } = await stage.connect([node], { retry: QUICK });
    await vault.relationships.write(GRANT);
    await vault.relationships.write(GRANT);
    const [first, repeated, second] = node.calls.map((call) => call.requestId);
    expect(first).toMatch(/^req_/);
    expect([repeated === first, second === first]).toEqual([true, false]);
  });

  it.each(["RateLimited", "Unavailable"])("stay inside the budget while a node answers %s", async (kind) => {
    const node = await failingAtFirst(Number.POSITIVE_INFINITY, kind);
    let waits = 0;
    const budget = { ratio: 0.1, minRetriesPerSecond: 0, windowMs: 600_000 };
    const logger = { warn() {}, debug: () => waits++ };
    const { client, vault } = await stage.connect([node], { retry: { ...QUICK, budget }, logger });
    let settled = 0;
    const checks = Array.from({ length: 200 }, () => vault.check(...QUESTION, UNVERIFIED).catch(() => settled++));
    await vi.waitUntil(() => node.calls.length >= 220 && (settled === 200 || waits > 2000), { timeout: 60_000 });
    await client.close();
    await Promise.all(checks);
    expect(node.calls).toHaveLength(220);
  });
});

describe("the budget", () => {
  const spend = (budget: RetryBudget, nowMs: number) =>
    Array.from({ length: 500 }).filter(() => budget.tryRetry(nowMs)).length;

  it("allows a fixed rate plus a share of the calls, and forgets both after its window", () => {
    const budget = new RetryBudget({ ratio: 0.25, minRetriesPerSecond: 2, windowMs: 5000 });
    expect(spend(budget, 0)).toBe(10);
    for (let count = 0; count < 40; count++) budget.recordCall(1000);
    expect(spend(budget, 1000)).toBe(10);
    expect(spend(budget, 5000)).toBe(0);
    expect(spend(budget, 60_000)).toBe(10);
  });
});

describe("the backoff", () => {
  it("doubles up to its cap, with jitter", () => {
    const policy = resolvePolicies({ initialBackoffMs: 100, maxBackoffMs: 1000 }).read;
    for (const [waits, ceilingMs] of [
      [0, 100],
      [2, 400],
      [5000, 1000],
    ] as const) {
      const samples = Array.from({ length: 50 }, () => backoffMs(policy, waits));
      expect(Math.min(...samples)).toBeGreaterThanOrEqual(ceilingMs / 2);
      expect(Math.max(...samples)).toBeLessThanOrEqual(ceilingMs);
      expect(new Set(samples).size).toBeGreaterThan(1);
    }
  });
});

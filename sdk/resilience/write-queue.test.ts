import { afterEach, describe, expect, it, vi } from "vitest";
import { answering, failure, GRANT, QUESTION, Stage, UNVERIFIED } from "../transport/scripted-node.fixture.js";

const stage = new Stage();
const PATIENTLY = { timeout: 60_000, interval: 5 };
afterEach(() => stage.close());

async function outage(flushIntervalMs = 5) {
  const node = await stage.node();
  const committed: string[] = [];
  const hooks = { onStart: vi.fn(), onEnd: vi.fn() };
  const { client, vault } = await stage.connect([node], {
    degradation: {
      writeFallback: { strategy: "queue", maxQueueSize: 3, flushIntervalMs },
      checkFallback: { strategy: "cache", maxAgeMs: 600_000 },
      ...hooks,
    },
  });
  await vault.check(...QUESTION, UNVERIFIED);
  node.calls.length = 0;
  node.script = () => failure("Unavailable");
  const recover = () => {
    node.script = (call) =>
      call.requestId === "refused" ? failure("SchemaViolation") : answering(true, committed.push(call.requestId))(call);
  };
  const write = (requestId: string, options = {}) =>
    vault.relationships.write({ ...GRANT, subject: `user:${requestId}` }, { requestId, ...options });
  const stalled = () => vi.waitUntil(() => hooks.onStart.mock.calls.length > 0, PATIENTLY);
  return { node, client, vault, committed, recover, write, stalled, hooks };
}

describe("the write queue", () => {
  it("reports nothing until the writes are committed, in order", async () => {
    const { node, committed, recover, write, stalled, hooks } = await outage();
    const settled = vi.fn();
    const first = write("a").finally(settled);
    await stalled();
    const writes = [first, write("b").finally(settled), write("c").finally(settled)];
    await vi.waitUntil(() => node.calls.length > 3, PATIENTLY);
    expect(settled).not.toHaveBeenCalled();
    expect(new Set(node.calls.map((call) => call.requestId))).toEqual(new Set(["a"]));
    recover();
    expect(await Promise.all(writes)).toEqual([{ height: 1 }, { height: 2 }, { height: 3 }]);
    expect(committed).toEqual(["a", "b", "c"]);
    expect(hooks.onEnd).toHaveBeenCalledOnce();
  });

  it("never lets a revocation overtake the grant before it", async () => {
    const { node, vault } = await outage();
    node.script = (call) => (node.calls.length === 1 ? failure("Unavailable") : answering(true)(call));
    await Promise.all([
      vault.relationships.write(GRANT, { requestId: "grant" }),
      vault.relationships.delete(GRANT, { requestId: "revoke" }),
    ]);
    expect(node.calls.map((call) => call.requestId)).toEqual(["grant", "grant", "revoke"]);
  });

  it("does not bound or serialize unrelated writes while all is well", async () => {
    const { node, recover, write } = await outage();
    recover();
    await Promise.all(Array.from({ length: 20 }, (_, index) => write(`w${index}`)));
    expect(node.batchSizes).toContain(20);
  });

  it("refuses what does not fit, and what cannot be queued", async () => {
    const { vault, committed, recover, write } = await outage();
    const writes = [write("a"), write("b"), write("c")];
    await expect(write("d")).rejects.toThrow(/queue was full/);
    await expect(write("e")).rejects.toThrow(/queue is full/);
    await expect(vault.relationships.deleteWhere({ relation: "viewer" })).rejects.toThrow(/still queued/);
    recover();
    await Promise.all(writes);
    expect(committed).toEqual(["a", "b", "c"]);
  });

  it("drops a write that is refused, aborted or out of time, and goes on", async () => {
    const { committed, recover, write, stalled } = await outage();
    const refused = write("refused").catch((error) => error);
    await stalled();
    await expect(write("late", { timeoutMs: 10 })).rejects.toMatchObject({ kind: "Timeout", requestId: "late" });
    const controller = new AbortController();
    const aborted = write("aborted", { signal: controller.signal });
    controller.abort("no longer wanted");
    await expect(aborted).rejects.toBe("no longer wanted");
    const kept = write("kept");
    recover();
    await kept;
    expect(await refused).toMatchObject({ kind: "SchemaViolation" });
    expect(committed).toEqual(["kept"]);
  });

  it("keeps the cache from overruling a queued revocation", async () => {
    const { vault, recover, stalled } = await outage();
    const revocation = vault.relationships.delete(GRANT);
    await stalled();
    expect(await vault.check(...QUESTION, UNVERIFIED)).toBe(false);
    recover();
    await revocation;
  });

  it("tries once more on close, and rejects what is left", async () => {
    for (const recovers of [true, false]) {
      const { client, recover, write, stalled } = await outage(3_600_000);
      const writes = Promise.allSettled([write("a"), write("b")]);
      await stalled();
      if (recovers) recover();
      await client.close();
      const expected = recovers ? { status: "fulfilled" } : { reason: { kind: "Unavailable" } };
      expect(await writes).toMatchObject([expected, expected]);
    }
  });
});

import { afterEach, describe, expect, it, vi } from "vitest";
import { AccessDenied, type CheckOptions, type DegradationOptions } from "../index.js";
import {
  type Answer,
  answering,
  failure,
  GRANT,
  QUESTION,
  Stage,
  UNVERIFIED,
} from "../transport/scripted-node.fixture.js";

const stage = new Stage();
const CACHE: DegradationOptions = { checkFallback: { strategy: "cache", maxAgeMs: 600_000 } };
afterEach(async () => {
  vi.restoreAllMocks();
  await stage.close();
});

async function setUp(degradation?: DegradationOptions) {
  const node = await stage.node();
  const warnings: string[] = [];
  const logger = { warn: (line: string) => void warnings.push(line) };
  const { client, vault } = await stage.connect([node], { retry: false, degradation, logger });
  const check = (options: CheckOptions = {}) => vault.check(...QUESTION, { ...UNVERIFIED, ...options });
  const failWith = (kind = "Unavailable") => {
    node.script = () => failure(kind);
  };
  return { node, client, vault, check, failWith, warnings };
}

describe("failure modes", () => {
  it("reject by default, and answer only as a call chooses", async () => {
    const { vault, check, failWith, warnings } = await setUp();
    failWith();
    await expect(check()).rejects.toMatchObject({ kind: "Unavailable" });
    await expect(check({ onError: "propagate" })).rejects.toMatchObject({ kind: "Unavailable" });
    expect(await check({ onError: "fail-closed" })).toBe(false);
    expect(warnings.join()).not.toContain("failed open");
    expect(await check({ onError: "fail-open" })).toBe(true);
    expect(warnings.at(-1)).toContain("failed open");
    expect(warnings.join()).not.toContain("alice");
    expect(await vault.checkBatch([QUESTION, QUESTION], { onError: "fail-closed" })).toEqual([false, false]);
    await expect(vault.require(...QUESTION, { onError: "fail-closed" })).rejects.toBeInstanceOf(AccessDenied);
  });

  it("fail closed once degradation is configured, unless its fallback is the error", async () => {
    const [closed, strict] = [await setUp({}), await setUp({ checkFallback: { strategy: "error" } })];
    closed.failWith();
    strict.failWith();
    expect(await closed.check()).toBe(false);
    await expect(strict.check()).rejects.toMatchObject({ kind: "Unavailable" });
  });

  it.each(["Unauthorized", "Forbidden", "NotFound", "SchemaViolation", "LimitExceeded", "ProofInvalid", "Internal"])(
    "never hide %s",
    async (kind) => {
      const { check, failWith } = await setUp({
        onError: "fail-open",
        checkFallback: { strategy: "fixed", allowed: true },
      });
      failWith(kind);
      await expect(check()).rejects.toMatchObject({ kind });
    },
  );

  it("let an application start while the cluster is down", async () => {
    const { vault } = await stage.connect([await stage.mute(true)], { retry: false, degradation: {} });
    expect(await vault.check(...QUESTION)).toBe(false);
  });

  it("spend no retries once an outage is known", async () => {
    const node = await stage.node();
    node.script = () => failure("Unavailable");
    const { vault } = await stage.connect([node], { retry: { maxRetries: 2, initialBackoffMs: 1 }, degradation: {} });
    await vault.check(...QUESTION, UNVERIFIED);
    await vault.check(...QUESTION, UNVERIFIED);
    expect(node.calls).toHaveLength(3 + 1);
  });
});

describe("check fallbacks", () => {
  it("give a fixed value, unless the call has a mode of its own", async () => {
    const { check, failWith } = await setUp({ checkFallback: { strategy: "fixed", allowed: true } });
    failWith("RateLimited");
    expect(await check()).toBe(true);
    expect(await check({ onError: "fail-closed" })).toBe(false);
  });

  it("ask a custom function, and allow only on a plain true", async () => {
    const decide = vi.fn();
    const { check, failWith } = await setUp({ checkFallback: { strategy: "custom", decide } });
    failWith("Timeout");
    decide.mockResolvedValueOnce(true).mockReturnValueOnce("yes").mockRejectedValueOnce(new Error("broken"));
    expect([await check({ context: { hour: 9 } }), await check(), await check(), await check()]).toEqual([
      true,
      false,
      false,
      false,
    ]);
    expect(decide.mock.calls[0]![0]).toMatchObject({
      subject: "user:alice",
      context: { hour: 9 },
      error: { kind: "Timeout" },
    });
  });
});

describe("the cache", () => {
  it("answers only in an outage, and only until its age is up", async () => {
    const { node, check, failWith } = await setUp(CACHE);
    await check();
    await check();
    expect(node.calls).toHaveLength(2);
    failWith();
    expect(await check()).toBe(true);
    vi.spyOn(Date, "now").mockReturnValue(Date.now() + 600_001);
    expect(await check()).toBe(false);
  });

  it("answers no other question", async () => {
    const { client, vault, check, failWith } = await setUp(CACHE);
    await check();
    failWith();
    const others = [
      { context: { hour: 9 } },
      { assume: [GRANT] },
      { at: 1 },
      { verify: true },
      { consistency: { atLeast: 2 } },
    ];
    for (const options of others) expect(await check(options)).toBe(false);
    expect(
      await client
        .organization("acme")
        .vault("other")
        .check(...QUESTION, UNVERIFIED),
    ).toBe(false);
    expect(await vault.checkBatch([QUESTION, ["user:bob", "view", "document:readme"]], UNVERIFIED)).toEqual([
      true,
      false,
    ]);
  });

  it("keeps nothing from a stale read", async () => {
    const { check, failWith } = await setUp(CACHE);
    await check({ consistency: { maxStalenessMs: 5000 } });
    failWith();
    expect(await check()).toBe(false);
  });

  type World = Awaited<ReturnType<typeof setUp>>;
  it.each<[string, (world: World) => Promise<unknown>]>([
    ["a delete", ({ vault }) => vault.relationships.delete(GRANT)],
    ["a ban", ({ vault }) => vault.relationships.write({ ...GRANT, relation: "banned" })],
    ["a delete by filter", ({ vault }) => vault.relationships.deleteWhere({ subject: "user:alice" })],
    ["a new schema", ({ vault }) => vault.schema.deploy("type document {}")],
    ["a replacing import", ({ vault }) => vault.import([], { mode: "replace", confirm: true })],
    [
      "a delete through the vault's id",
      ({ client }) => client.organization("acme").vault("vlt_1").relationships.delete(GRANT),
    ],
    ["deleting the vault", ({ client }) => client.admin.vaults.delete("acme", "main")],
  ])("never overrules %s, confirmed or not", async (_name, revoke) => {
    for (const confirmed of [true, false]) {
      const world = await setUp(CACHE);
      await world.check();
      world.node.script = () => (confirmed ? {} : failure("Timeout"));
      await revoke(world).catch(() => expect(confirmed).toBe(false));
      world.failWith();
      expect(await world.check()).toBe(false);
    }
  });

  it("keeps no answer that was on its way during a revocation", async () => {
    const { node, vault, check, failWith } = await setUp(CACHE);
    let release = () => {};
    const released = new Promise<void>((resolve) => {
      release = resolve;
    });
    node.script = async (call): Promise<Answer> => {
      if (call.method === "Check") await released;
      return answering(true)(call);
    };
    const late = check();
    await vault.relationships.delete(GRANT);
    release();
    expect(await late).toBe(true);
    failWith();
    expect(await check()).toBe(false);
  });
});

describe("hooks", () => {
  it("run once at the start and once at the end, and change no answer when they throw", async () => {
    const onStart = vi.fn().mockRejectedValue(new Error("broken"));
    const onEnd = vi.fn(() => {
      throw new Error("broken");
    });
    const { node, check, failWith } = await setUp({ onStart, onEnd });
    await check();
    failWith();
    expect([await check(), await check()]).toEqual([false, false]);
    expect(onStart.mock.calls).toMatchObject([[{ kind: "Unavailable" }]]);
    expect(onEnd).not.toHaveBeenCalled();
    node.script = answering(true);
    expect([await check(), await check()]).toEqual([true, true]);
    expect(onEnd).toHaveBeenCalledOnce();
  });

  it("end although a vault that failed is never asked again", async () => {
    const onEnd = vi.fn();
    const { node, client, check, failWith } = await setUp({ onEnd });
    failWith();
    await client
      .organization("acme")
      .vault("idle")
      .check(...QUESTION, UNVERIFIED);
    node.script = answering(true);
    await check();
    expect(onEnd).not.toHaveBeenCalled();
    vi.spyOn(performance, "now").mockReturnValue(performance.now() + 61_000);
    await check();
    expect(onEnd).toHaveBeenCalledOnce();
  });
});

import { describe, expect, it, onTestFinished, vi } from "vitest";
import { openReceipt } from "../../../../core/ledger/receipt.js";
import { VaultKey } from "../../../../core/ledger/statements.js";
import { VaultVerifier } from "../../../../core/ledger/verifier.js";
import { LIMITS } from "../../../../core/limits.js";
import { CheckRequest, Decision } from "../../../../proto/generated/tallystick/v1/vault.js";
import { allows, driveVault, numbered, openVault, questionOf, refusal } from "../drive.fixture.js";
import { callOf, START_MS, type TestLedger, toWire } from "../ledger.fixture.js";
import { parsePlainEntityRequest } from "./entities.js";
import { PlainCheck } from "./plain-check.js";

const GRANT = "document:readme#viewer@user:alice";
const ASK = "user:alice view document:readme";
const { DECISION_ALLOWED: ALLOWED, DECISION_DENIED: DENIED, DECISION_CONDITIONAL: CONDITIONAL } = Decision;

const verifierOf = (vault: TestLedger) => new VaultVerifier({ verifierKey: vault.call("describeVault").verifierKey });

describe("a check", () => {
  it("sees each write at once, though its answer was cached", () => {
    const vault = driveVault(GRANT);
    expect([allows(vault, ASK), allows(vault, ASK)]).toEqual([true, true]);
    vault.write("document:readme#banned@user:alice");
    expect(allows(vault, ASK)).toBe(false);
  });

  it("is never answered from the cache across an expiry, in either direction", () => {
    const vault = driveVault();
    const [banEnds, grantEnds] = [START_MS + 60_000, START_MS + 120_000];
    const until = (relation: string, timeMs: number) => ({
      resource: "document:readme",
      relation,
      subject: "user:alice",
      expiresAt: new Date(timeMs).toISOString(),
    });
    vault.write(until("banned", banEnds), until("viewer", grantEnds));
    const times = [banEnds - 1, banEnds, grantEnds - 1, grantEnds, grantEnds - 1, banEnds - 1];
    expect(times.map((nowMs) => allows(vault, ASK, { nowMs }))).toEqual([false, true, true, false, true, false]);
    vault.clockMs = grantEnds;
    vault.write("folder:f#viewer@user:bob");
    expect(allows(vault, ASK, { nowMs: banEnds })).toBe(false);
  });

  it("takes context and assumptions, and says what is missing", () => {
    const vault = driveVault();
    const condition = { name: "office_hours", context: { opens: 9 } };
    vault.write({ resource: "document:readme", relation: "guest", subject: "user:alice", condition });
    expect(vault.call("check", questionOf(ASK))).toMatchObject({ decision: CONDITIONAL, missing: ["hour"], height: 2 });
    expect(allows(vault, ASK, { context: '{"hour": 10}' })).toBe(true);
    expect(allows(vault, ASK, { context: '{"hour": 8, "opens": 0}' })).toBe(false);
    expect([allows(vault, ASK, { assume: [toWire(GRANT)] }), allows(vault, ASK)]).toEqual([true, false]);
  });

  it("answers for any past height or time", () => {
    const vault = driveVault(GRANT);
    const grantedMs = vault.clockMs;
    vault.delete(GRANT);
    expect([1, 2, 3].map((height) => allows(vault, ASK, { at: { height } }))).toEqual([false, true, false]);
    const times = [grantedMs - 1, grantedMs, grantedMs + 999, grantedMs + 1000];
    expect(times.map((timeMs) => allows(vault, ASK, { at: { timeMs } }))).toEqual([false, true, true, false]);
  });

  it("waits for the shard's clock before it says which block was current at a time", () => {
    const vault = driveVault(GRANT);
    const call = callOf("check", { ...questionOf(ASK), at: { timeMs: vault.clockMs } });
    expect(vault.ledger.read(call, vault.clockMs)).toEqual({ awaitClockMs: vault.clockMs });
    expect(vault.ledger.read(call, vault.clockMs + 1)).toHaveProperty("response");
  });

  it.each([
    ["NotFound", { at: { height: 3 } }],
    ["NotFound", { at: { timeMs: START_MS - 1 } }],
    ["InvalidArgument", { at: { timeMs: Date.now() + 3_600_000 } }],
    ["InvalidArgument", { at: { timeMs: START_MS, height: 1 } }],
    ["InvalidArgument", { nowMs: 2 ** 48 }],
    ["InvalidArgument", { context: "hour=9" }],
    ["InvalidArgument", { subject: "" }],
    ["SchemaViolation", { permission: "veiw" }],
    ["SchemaViolation", { at: { height: 0 } }],
    ["LimitExceeded", { context: JSON.stringify({ text: "x".repeat(LIMITS.contextBytes) }) }],
    ["LimitExceeded", { assume: numbered(LIMITS.assumedRelationships + 1, () => toWire(GRANT)) }],
  ])("is refused with %s (%#)", (kind, request) => {
    expect(refusal(() => allows(driveVault(GRANT), ASK, request))).toMatch(new RegExp(`^${kind}`));
  });

  it("on a lagging replica waits for what the client has seen, unless it is strong", () => {
    const vault = driveVault(GRANT);
    const behind = openVault({ identity: vault.identity });
    const verifier = verifierOf(vault);
    const attempt = verifier.begin();
    attempt.openCheckpoint(vault.call("getCheckpoint", { known: attempt.known }).proof);
    const { known } = verifier.begin();
    const ask = (header: object) => behind.ledger.read(callOf("getEntity", { key: "k", known, header }), 0);
    expect(ask({ maxStalenessMs: 100 })).toMatchObject({ awaitHeight: 2 });
    expect(ask({ atLeastHeight: 7 })).toMatchObject({ awaitHeight: 7 });
    expect(ask({})).toHaveProperty("response");
  });
});

describe("the hand-written decoder", () => {
  it("takes only whole, plain requests, and leaves the rest to the generated one", () => {
    const plain = {
      ...questionOf(`user:é${"x".repeat(200)} view document:a`),
      nowMs: START_MS,
      known: Buffer.of(1, 2),
    };
    const { request } = callOf("check", plain);
    expect([...PlainCheck.parse(request)!.known!]).toEqual([1, 2]);
    expect(PlainCheck.parse(callOf("check", { ...plain, context: "{}" }).request)).toBeUndefined();
    expect(PlainCheck.parse(callOf("check", { ...plain, simulation: {} }).request)).toBeUndefined();
    const accepted = numbered(request.length, (length) => request.subarray(0, length)).filter(PlainCheck.parse);
    expect(accepted.map((bytes) => CheckRequest.decode(bytes).nowMs)).toEqual([0, START_MS]);
  });

  it("reads a request for an entity as the generated one does", () => {
    const plain = { key: `é${"x".repeat(200)}`, known: Buffer.of(1, 2) };
    const { request } = callOf("getEntity", plain);
    const parsed = numbered(request.length + 1, (length) => parsePlainEntityRequest(request.subarray(0, length)));
    expect(parsed.filter((each) => each !== undefined)).toEqual([{ key: plain.key }, plain]);
    expect(parsePlainEntityRequest(callOf("getEntity", { ...plain, at: { height: 1 } }).request)).toBeUndefined();
  });
});

describe("proofs", () => {
  it("verify for allows and denials, now, at a height and at a time", () => {
    const vault = driveVault(GRANT);
    const grantedMs = vault.clockMs;
    vault.delete(GRANT);
    const verifier = verifierOf(vault);
    const ats = [undefined, { height: 2 }, { timeMs: grantedMs + 1 }, { timeMs: grantedMs + 5000 }, undefined];
    const outcomes = ats.map((at) => {
      const attempt = verifier.begin();
      const state = attempt.open(vault.call("check", { ...questionOf(ASK), at, known: attempt.known }).proof, at ?? {});
      return state.decide({ ...questionOf(ASK), timeMs: at?.timeMs ?? state.timeMs }).outcome;
    });
    expect(outcomes).toEqual(["denied", "allowed", "allowed", "denied", "denied"]);
  });

  it("cover a whole batch, at the height where it began", () => {
    const vault = driveVault(GRANT);
    const questions = [ASK, "user:bob view document:readme", ASK].map(questionOf);
    const attempt = verifierOf(vault).begin();
    const response = vault.readAround("checkBatch", { questions, known: attempt.known }, () => vault.delete(GRANT));
    expect(response).toMatchObject({ decisions: [ALLOWED, DENIED, ALLOWED], height: 2 });
    const state = attempt.open(response.proof, {});
    const outcomes = questions.map((question) => state.decide({ ...question, timeMs: state.timeMs }).outcome);
    expect(outcomes).toEqual(["allowed", "denied", "allowed"]);
    const tooMany = numbered(LIMITS.checksPerBatch + 1, () => questionOf(ASK));
    expect(refusal(() => vault.call("checkBatch", { questions: tooMany }))).toMatch(/^LimitExceeded/);
  });

  it("back the decision of an explanation", () => {
    const vault = driveVault("document:readme#parent@folder:f", "folder:f#viewer@user:alice");
    const attempt = verifierOf(vault).begin();
    const { explanation, proof } = vault.call("explain", { ...questionOf(ASK), known: attempt.known });
    expect(JSON.parse(explanation).relationships).toEqual([
      "document:readme#parent@folder:f",
      "folder:f#viewer@user:alice",
    ]);
    expect(attempt.open(proof, {}).decide({ ...questionOf(ASK), timeMs: START_MS }).outcome).toBe("allowed");
  });

  it("show an entity's value, or that there is none", () => {
    const vault = openVault();
    const operations = [{ deleteEntity: { key: "other" } }, { setEntity: { key: "k", value: Buffer.from("v") } }];
    vault.call("write", { operations });
    const open = (key: string) => {
      const attempt = verifierOf(vault).begin();
      const entity = vault.call("getEntity", { key, known: attempt.known });
      return { entity, state: attempt.open(entity.proof, {}) };
    };
    const { entity, state } = open("k");
    expect(() => state.entity("k", entity)).not.toThrow();
    expect(refusal(() => state.entity("k", undefined))).toMatch(/^ProofInvalid/);
    expect(() => open("other").state.entity("other", undefined)).not.toThrow();
  });

  it("of the present ask about the same time when the call is repeated, or it would wait for ever", () => {
    const vault = driveVault(GRANT);
    const call = callOf("prove", questionOf(ASK));
    const { awaitClockMs } = vault.ledger.read(call, vault.clockMs) as { awaitClockMs: number };
    vi.useFakeTimers({ now: awaitClockMs + 100, toFake: ["Date"] });
    onTestFinished(() => void vi.useRealTimers());
    call.request = call.request.slice();
    expect(vault.ledger.read(call, awaitClockMs + 1)).toHaveProperty("response");
  });

  it("of the present are dated by the asker's clock, or by the block if that is later", () => {
    const vault = driveVault(GRANT);
    const blockMs = vault.clockMs;
    const timeAt = (nowMs: number) =>
      Date.parse(JSON.parse(vault.call("prove", { ...questionOf(ASK), nowMs }).receipt).time);
    expect(timeAt(blockMs + 77)).toBe(blockMs + 77);
    expect(timeAt(blockMs - 77)).toBe(blockMs);
    expect(() => timeAt(Date.now() + 3_600_000)).toThrow("clock");
  });

  it("make receipts that verify offline", () => {
    const vault = driveVault(GRANT);
    vault.delete(GRANT);
    const { verifierKey } = vault.call("describeVault");
    const claimAt = (at?: { height: number }) =>
      openReceipt(vault.call("prove", { ...questionOf(ASK), at }).receipt, new VaultKey(verifierKey)).claim;
    expect(claimAt({ height: 2 })).toMatchObject({ allowed: true, height: 2, asOf: "height" });
    const askedMs = Date.now();
    const live = claimAt();
    expect(live).toMatchObject({ allowed: false, height: 3, asOf: "time" });
    expect(Date.parse(live.time)).toBeGreaterThanOrEqual(askedMs);
  });
});

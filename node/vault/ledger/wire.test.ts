import { describe, expect, it } from "vitest";
import { LIMITS } from "../../../core/limits.js";
import { WriteRequest } from "../../../proto/generated/tallystick/v1/vault.js";
import { decodeRequest } from "../../api/decode-request.js";
import { driveVault, numbered, questionOf, refusal } from "./drive.fixture.js";
import { callOf, toWire } from "./ledger.fixture.js";

describe("decoding a request", () => {
  it("keeps a key that starts with a byte-order mark apart from one that does not", () => {
    const vault = driveVault();
    vault.call("write", { operations: [{ setEntity: { key: "\ufeffk" } }] });
    expect(["k", "\ufeffk"].map((key) => vault.call("getEntity", { key }).version)).toEqual([0, 1]);
  });

  it.each(["", "{}"])("does not take broken UTF-8 for the replacement character (context %j)", (context) => {
    const vault = driveVault("document:a#viewer@user:\ufffd");
    const call = callOf("check", { ...questionOf("user:? view document:a"), context });
    const request = call.request.map((byte) => (byte === "?".charCodeAt(0) ? 0xff : byte));
    expect(refusal(() => vault.read({ ...call, request }))).toMatch(/^InvalidArgument: .*not UTF-8/);
  });

  it("stops early in a list of millions of empty items", () => {
    const request = Buffer.alloc(LIMITS.requestBytes, Buffer.of(0x12, 0));
    expect(refusal(() => decodeRequest(WriteRequest, request))).toMatch(/too many items/);
  });

  it("takes the longest lists that the limits allow, with every field set", () => {
    const full = { ...toWire("a:b#c@d:e"), condition: "f", context: "{}", expiresAt: "2030-01-01T00:00:00Z" };
    const operations = numbered(LIMITS.operationsPerWrite, () => ({ write: full }));
    const preconditions = numbered(LIMITS.operationsPerWrite, () => ({ exists: full }));
    const request = decodeRequest(WriteRequest, callOf("write", { operations, preconditions }).request);
    expect(request.preconditions).toHaveLength(LIMITS.operationsPerWrite);
  });
});

import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { damaged } from "../../../../core/merkle/trie.fixture.js";
import { CheckRequest, CheckResponse, GetEntityRequest } from "../../../../proto/generated/tallystick/v1/vault.js";
import { decodeRequest } from "../../../api/decode-request.js";
import { driveVault, questionOf } from "../drive.fixture.js";
import { callOf, START_MS } from "../ledger.fixture.js";
import { parsePlainEntityRequest } from "./entities.js";
import { PlainCheck } from "./plain-check.js";

const SAMPLES = { seed: 8, numRuns: 2000 };
/** Field 15, which no request has. Only the generated decoder passes over it. */
const UNKNOWN_FIELD = [15 * 8, 0];

/** Damage at random, and each byte replaced by every tag of a low field and by the start of a longer number. */
function variantsOf(request: Uint8Array): Uint8Array[] {
  const bytes = [...Array(88).keys(), 0x80, 0xff];
  const replaced = [...request.keys()].flatMap((index) => bytes.map((byte) => request.with(index, byte)));
  return [...fc.sample(damaged(request), SAMPLES), ...replaced];
}

function resultOf(work: () => unknown): unknown {
  try {
    return work();
  } catch (error) {
    return (error as Error).message;
  }
}

/** The header is not read here: the main thread has decoded it, and refused the call if it could not. */
const withHeaderOf = (valid: Uint8Array) => (request: Uint8Array) =>
  valid.subarray(0, 2 + valid[1]!).every((byte, index) => request[index] === byte);

describe("a damaged request that is still taken for plain", () => {
  it("gets the answer to a check, or the error, that the generated decoder leads to", () => {
    const vault = driveVault("document:d#viewer@user:ana");
    const question = { ...questionOf("user:ana view document:d"), nowMs: START_MS };
    const call = callOf("check", { ...question, known: new Uint8Array(5) });
    const answer = (request: Uint8Array) =>
      resultOf(() => CheckResponse.decode(Buffer.from(vault.read({ ...call, request }))));
    const plain = variantsOf(call.request).filter(withHeaderOf(call.request)).filter(PlainCheck.parse);
    expect(plain.length).toBeGreaterThan(1000);
    for (const request of plain) expect(answer(request)).toEqual(answer(Uint8Array.of(...request, ...UNKNOWN_FIELD)));
  });

  it("names the entity that the generated decoder reads", () => {
    const valid = callOf("getEntity", { key: "clé", known: new Uint8Array(5) }).request;
    const fieldsOf = ({ key, at, known }: Omit<GetEntityRequest, "header">) => [key, at, known && [...known]];
    const isPlain = (request: Uint8Array) => resultOf(() => parsePlainEntityRequest(request)) !== undefined;
    const plain = variantsOf(valid).filter(withHeaderOf(valid)).filter(isPlain);
    expect(plain.length).toBeGreaterThan(500);
    for (const request of plain) {
      const generated = resultOf(() => fieldsOf(decodeRequest(GetEntityRequest, request)));
      expect(resultOf(() => fieldsOf(parsePlainEntityRequest(request)!))).toEqual(generated);
    }
  });

  it("is not plain with a second header, which the generated decoder would prefer", () => {
    const { request } = callOf("check", questionOf("user:ana view document:d"));
    const header = CheckRequest.encode(CheckRequest.fromPartial({ header: { vault: "other" } })).finish();
    expect(PlainCheck.parse(request)).toBeDefined();
    expect(PlainCheck.parse(Buffer.concat([request, header]))).toBeUndefined();
    expect(PlainCheck.parse(Buffer.concat([header, request]))).toBeUndefined();
  });
});

import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { storedMetadata } from "../resources/resources.fixture.js";
import { ApiError, type KubeApi } from "./api.js";
import { LeaderLease } from "./lease.js";
import type { Stored } from "./objects.js";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => void vi.useRealTimers());

function election() {
  const store: { lease?: Stored<"Lease"> } = {};
  const write = async (_kind: string, { metadata, spec }: Stored<"Lease">) => {
    if (metadata.resourceVersion !== store.lease?.metadata.resourceVersion) throw new ApiError(409, "conflict");
    store.lease = { spec, metadata: storedMetadata("lease", { resourceVersion: `${metadata.resourceVersion}+` }) };
  };
  const candidate = (identity: string) => {
    const state = { cutOff: false, leading: false, stop: new AbortController() };
    const get = () => (state.cutOff ? new Promise(() => {}) : Promise.resolve(store.lease));
    const api = { get, create: write, update: write } as unknown as KubeApi;
    const lease = new LeaderLease(api, { address: { name: "lease" }, identity, onError: () => {} });
    void lease.acquire(state.stop.signal).then(async () => {
      state.leading = true;
      await lease.hold(state.stop.signal).then(() => lease.release(), String);
      state.leading = false;
    });
    return state;
  };
  return { store, first: candidate("first"), second: candidate("second") };
}

it("has one leader for as long as it renews, with times in microseconds", async () => {
  const { store, first, second } = election();
  await vi.advanceTimersByTimeAsync(300_000);
  expect([first.leading, second.leading]).toEqual([true, false]);
  expect(store.lease!.spec!.renewTime).toMatch(/\.\d{6}Z$/);
});

it("stops a leader whose calls hang before another takes over", async () => {
  const { first, second } = election();
  await vi.advanceTimersByTimeAsync(10_000);
  first.cutOff = true;
  const states = new Set<string>();
  for (let tenths = 0; tenths < 250; tenths += 1) {
    await vi.advanceTimersByTimeAsync(100);
    states.add(`${first.leading} ${second.leading}`);
  }
  expect([...states]).toEqual(["true false", "false false", "false true"]);
});

it("hands over at once when the leader stops", async () => {
  const { first, second } = election();
  await vi.advanceTimersByTimeAsync(10_000);
  first.stop.abort();
  await vi.advanceTimersByTimeAsync(1_100);
  expect(second.leading).toBe(true);
});

import { afterEach, describe, expect, it, vi } from "vitest";
import { TallystickError } from "../../../../core/errors.js";
import { allPages, driveVault, numbered, openVault } from "../drive.fixture.js";
import { callOf, runToEnd } from "../ledger.fixture.js";
import { type List, readPage } from "./pages.js";

/** Pages through a list of the numbers below 20. */
function pagesOf(changes: { limit?: number; provable?: number; characters?: number; onStep?: () => void }) {
  const vault = openVault().load();
  let walks = 0;
  const list: List<number> = {
    *walk([after = 0]) {
      walks++;
      for (let item = after; item < 20; item++) {
        changes.onStep?.();
        yield { position: [item + 1], item };
      }
    },
    charactersOf: () => changes.characters ?? 1,
    *respond(items, { cursor }) {
      if (items.length > (changes.provable ?? 20)) {
        throw new TallystickError("LimitExceeded", "The proof is too large.");
      }
      yield;
      return Buffer.from(JSON.stringify({ items, cursor }));
    },
  };
  const pages = allPages((cursor): { items: number[]; cursor: string } => {
    const read = { vault, call: callOf("lookupResources", {}), clockMs: 0 };
    const result = readPage(read, { page: { limit: changes.limit ?? 0, cursor } }, () => list);
    if (!("slices" in result)) throw new Error("A page is read in slices.");
    return JSON.parse(runToEnd(result.slices).toString());
  });
  expect(pages.flatMap(({ items }) => items)).toEqual(numbered(20, (index) => index));
  return { sizes: pages.map(({ items }) => items.length), walks };
}

describe("paging", () => {
  afterEach(() => vi.restoreAllMocks());

  it("walks a list once, however many pages it has", () => {
    expect(pagesOf({ limit: 6 })).toEqual({ sizes: [6, 6, 6, 2], walks: 1 });
  });

  it("shortens a page whose proof is too large, and loses nothing", () => {
    expect(pagesOf({ provable: 7 }).sizes).toEqual([5, 4, 6, 5]);
  });

  it("gives up when one item cannot be proven", () => {
    expect(() => pagesOf({ provable: 0 })).toThrow("too large");
  });

  it("ends a page of long items early", () => {
    expect(pagesOf({ characters: 100_000 }).sizes).toEqual([6, 6, 6, 2]);
  });

  it("ends a slow page early", () => {
    let nowMs = 0;
    vi.spyOn(performance, "now").mockImplementation(() => nowMs);
    const onStep = () => {
      nowMs += 150;
    };
    expect(pagesOf({ onStep }).sizes).toEqual([7, 7, 6]);
  });

  it("never ends a page of one resource's relationships for lack of time", () => {
    const vault = driveVault(...numbered(5, (index) => `document:plan#viewer@user:u${index}`));
    let nowMs = 0;
    vi.spyOn(performance, "now").mockImplementation(() => {
      nowMs += 2000;
      return nowMs;
    });
    const whole = vault.call("readRelationships", { filter: { resource: "document:plan" } });
    expect([whole.relationships.length, whole.cursor]).toEqual([5, ""]);
    expect(vault.call("readRelationships", { filter: { relation: "viewer" } }).cursor).not.toBe("");
  });
});

import { LRUCache } from "lru-cache";
import { TallystickError } from "../../../../core/errors.js";
import { PAGE_CHARACTERS } from "../../../../core/ledger/full-page.js";
import { LIMITS } from "../../../../core/limits.js";
import type { Page } from "../../../../proto/generated/tallystick/v1/vault.js";
import type { ReadResult, SlicedRead } from "../../ledger-contract.js";
import { requireAtMost } from "../wire.js";
import { type Moment, type Pinned, pin, pinHeight, type Read } from "./pin.js";

const PAUSED_LISTS = 64;
/** What a paused list remembers grows with the steps that it has taken. This bounds the sum. */
const PAUSED_STEPS = 500_000;
/** A page that has got somewhere ends after this long, so that a sparse list does not run into the call's deadline. */
const PAGE_MS = 1000;

/** A place in a list, with the item that is there, if any. `undefined` only lets others run. */
export type Step<Item> = { position: readonly number[]; item?: Item } | undefined;
export type Steps<Item> = Generator<Step<Item>, void, void>;

export interface List<Item> {
  /** The steps that follow a position; all of them, after an empty one. They must depend on the state alone. */
  walk(after: readonly number[]): Steps<Item>;
  charactersOf(item: Item): number;
  /** No page ends for lack of time: a client takes a short one that has a cursor for a way to hide the rest. */
  fillsPages?: boolean;
  /** Proves and encodes one page. */
  respond(items: Item[], page: { cursor: string; isFirst: boolean }): SlicedRead;
}

interface Walk<Item> {
  steps: Steps<Item>;
  stepsTaken: number;
}

/** Lists that stopped at the end of a page, by the cursor that goes on from there. Losing one only costs time. */
export class PausedLists extends LRUCache<string, Walk<unknown>> {
  constructor() {
    // The longest list is still kept, alone: walking it again for each page would take quadratic time.
    const sizeCalculation = ({ stepsTaken }: Walk<unknown>) => Math.min(stepsTaken + 1, PAUSED_STEPS);
    super({ max: PAUSED_LISTS, maxSize: PAUSED_STEPS, sizeCalculation });
  }
}

export function pageLimit(limit: number | undefined): number {
  requireAtMost(limit ?? 0, LIMITS.pageItems, "items on a page");
  return limit || LIMITS.pageItems;
}

/** Answers with one page. A cursor holds the height, the time and the position, and is good for its own query only. */
export function readPage<Item>(
  read: Read,
  request: Moment & { page?: Page | undefined },
  open: (pinned: Pinned) => List<Item>,
): ReadResult {
  const { vault, call } = read;
  const limit = pageLimit(request.page?.limit);
  const cursor = request.page?.cursor ?? "";
  const query = JSON.stringify({ ...request, header: call.method, page: 0, at: 0, nowMs: 0, known: 0 });
  const cursorOf = (numbers: string) => `${numbers}~${vault.secrets.tag("cursor", `${numbers} ${query}`)}`;
  const numbers = cursor.slice(0, Math.max(0, cursor.indexOf("~")));
  if (cursor !== "" && cursor !== cursorOf(numbers)) {
    const message = "This cursor is not from this list. Repeat the same request with the cursor of its last reply.";
    throw new TallystickError("InvalidArgument", message);
  }
  const [height = 0, timeMs = 0, ...after] = numbers.split(".").map(Number);
  const found = cursor === "" ? pin(read, request) : pinHeight(read, height);
  if (!("snapshot" in found)) return found;
  const pinned = cursor === "" ? found : { snapshot: found.snapshot, timeMs };
  const list = open(pinned);
  const cursorAt = (position: readonly number[]) =>
    cursorOf([pinned.snapshot.height, pinned.timeMs, ...position].join("."));

  function* slices(): SlicedRead {
    const { pausedLists } = vault.shared;
    const paused = pausedLists.get(vault.cachePrefix + cursor) as Walk<Item> | undefined;
    const walk = paused ?? { steps: list.walk(after), stepsTaken: 0 };
    pausedLists.delete(vault.cachePrefix + cursor);
    const { entries, end } = yield* collect(walk, list, limit);
    const next = end === undefined ? "" : cursorAt(end);
    for (let count = entries.length; ; count = Math.ceil(count / 2)) {
      const kept = entries.slice(0, count);
      const isWhole = count === entries.length;
      const page = { cursor: isWhole ? next : cursorAt(kept.at(-1)?.position ?? after), isFirst: cursor === "" };
      try {
        const response = yield* list.respond(
          kept.map(({ item }) => item),
          page,
        );
        if (isWhole && next !== "") pausedLists.set(vault.cachePrefix + next, walk);
        return response;
      } catch (error) {
        // The proof of so many items is too large. A shorter page has a smaller one.
        if (count <= 1 || !(error instanceof TallystickError) || error.kind !== "LimitExceeded") throw error;
      }
    }
  }
  return { slices: slices() };
}

/** `end` is where the page stopped, unless the list did. */
function* collect<Item>(walk: Walk<Item>, list: List<Item>, limit: number) {
  const entries: { item: Item; position: readonly number[] }[] = [];
  const deadline = list.fillsPages ? Infinity : performance.now() + PAGE_MS;
  let characters = 0;
  let end: readonly number[] | undefined;
  // Not for…of, which would close the generator on leaving early.
  for (let step = walk.steps.next(); !step.done; step = walk.steps.next()) {
    walk.stepsTaken++;
    const { item, position = end } = step.value ?? {};
    end = position;
    if (item !== undefined && position !== undefined) {
      entries.push({ item, position });
      characters += list.charactersOf(item);
    }
    const isFull = entries.length === limit || characters > PAGE_CHARACTERS;
    if (isFull || (end !== undefined && performance.now() > deadline)) return { entries, end };
    yield;
  }
  return { entries, end: undefined };
}

import { LIMITS } from "../../core/limits.js";

/** One page of a list in the order of its ids. The cursor is the last id of the page before. */
export function pageOf<Item extends { id: string }>(
  all: Iterable<Item>,
  after: string,
): { items: Item[]; cursor: string } {
  const rest = [...all].filter((item) => item.id > after).sort((left, right) => (left.id < right.id ? -1 : 1));
  const items = rest.slice(0, LIMITS.pageItems);
  return { items, cursor: rest.length > items.length ? (items.at(-1)?.id ?? "") : "" };
}

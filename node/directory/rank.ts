/** Sorts by the first score that differs, lowest first, and keeps the order of equals. */
export function rank<Item>(items: Iterable<Item>, scores: (item: Item) => (number | boolean)[]): Item[] {
  const scored = [...items].map((item) => ({ item, scores: scores(item).map(Number) }));
  scored.sort((left, right) => left.scores.map((score, at) => score - (right.scores[at] ?? 0)).find(Boolean) ?? 0);
  return scored.map(({ item }) => item);
}

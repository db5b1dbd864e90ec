const MAX_QUOTED_CHARACTERS = 80;
const MAX_LISTED_NAMES = 12;
/** Pairs of characters. A schema with thousands of long names gets a worse guess rather than a slow error. */
const MAX_COMPARISONS = 200_000;

/** Someone's text, made short and safe for a message. */
export function quote(text: string): string {
  const short = text.length > MAX_QUOTED_CHARACTERS ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}…` : text;
  return JSON.stringify(short).replace(
    /[\u007f-\u00a0\u2028\u2029\ufeff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** The name that was most likely meant: a slip of the keys, another case, or an abbreviation. */
export function closest(written: string, names: Iterable<string>): string | undefined {
  const wanted = written.toLowerCase();
  let best: string | undefined;
  let bestDistance = Math.max(1, Math.floor(wanted.length / 3)) + 1;
  let comparisons = 0;
  for (const name of names) {
    comparisons += wanted.length * name.length;
    if (comparisons > MAX_COMPARISONS) break;
    const distance = distanceBetween(wanted, name.toLowerCase(), bestDistance);
    if (distance < bestDistance) {
      best = name;
      bestDistance = distance;
    }
  }
  return best;
}

/** A sentence that proposes the closest name, or else lists what there is. */
export function remedyFor(written: string, names: Iterable<string>): string {
  const known = [...names].sort();
  const guess = closest(written, known);
  if (guess !== undefined) return `Did you mean ${quote(guess)}?`;
  if (known.length === 0) return "There are none.";
  const more = known.length > MAX_LISTED_NAMES ? ", …" : "";
  return `Choose from: ${known.slice(0, MAX_LISTED_NAMES).join(", ")}${more}.`;
}

function distanceBetween(written: string, name: string, ceiling: number): number {
  if (written === name) return 0;
  const shared = Math.min(written.length, name.length);
  const abbreviates = shared >= 3 && (name.startsWith(written) || written.startsWith(name));
  if (abbreviates || name.endsWith(`/${written}`)) return 1.5;
  if (Math.abs(written.length - name.length) >= ceiling) return ceiling;
  return editDistance(written, name);
}

/** Swapping two neighbours counts as one edit. */
function editDistance(left: string, right: string): number {
  let older: number[] = [];
  let previous = Array.from({ length: right.length + 1 }, (_, column) => column);
  for (let row = 1; row <= left.length; row++) {
    const current = [row];
    for (let column = 1; column <= right.length; column++) {
      const replaced = (previous[column - 1] ?? 0) + (left[row - 1] === right[column - 1] ? 0 : 1);
      const swaps = row > 1 && column > 1 && left[row - 1] === right[column - 2] && left[row - 2] === right[column - 1];
      const swapped = swaps ? (older[column - 2] ?? 0) + 1 : replaced;
      current.push(Math.min(replaced, swapped, (previous[column] ?? 0) + 1, (current[column - 1] ?? 0) + 1));
    }
    older = previous;
    previous = current;
  }
  return previous[right.length] ?? 0;
}

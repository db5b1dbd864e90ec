import { TallystickError } from "../errors.js";
import type { ObjectKey } from "./facts.js";

/** How many places one lookup may remember having visited. It bounds the lookup's memory. */
const MAX_LOOKUP_VISITS = 2_000_000;

/** The objects that a lookup has met, under each relation, permission or type. */
export class Visited<Group> {
  readonly #groups = new Map<Group, Set<ObjectKey>>();
  #count = 0;

  /** Tells whether this is the first visit. */
  add(group: Group, key: ObjectKey): boolean {
    const keys = this.#groups.get(group) ?? new Set();
    if (keys.has(key)) return false;
    this.#groups.set(group, keys.add(key));
    if (++this.#count <= MAX_LOOKUP_VISITS) return true;
    throw new TallystickError(
      "LimitExceeded",
      `The lookup visits more than ${MAX_LOOKUP_VISITS} places, so its list is incomplete. Ask a narrower question.`,
    );
  }
}

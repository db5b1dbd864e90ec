import { MemoryFacts } from "../../core/engine/memory-facts.js";
import { invalid, TallystickError } from "../../core/errors.js";
import type { Relationship } from "../../core/relationship.js";
import type { Schema } from "../../core/schema/model.js";
import type { At } from "../../proto/generated/tallystick/v1/vault.js";

export interface Commit {
  schema?: Schema;
  write?: readonly Relationship[];
  delete?: readonly Relationship[];
}

export interface State {
  schema: Schema;
  facts: MemoryFacts;
  height: number;
  timeMs: number;
}

/** A vault's history without hashes or storage. A past state is replayed when it is asked for. */
export class MemoryVault {
  readonly newest = emptyState();
  readonly #history: (Commit & { timeMs: number })[] = [];
  readonly #requests = new Map<string, { payload: string; result: unknown }>();

  constructor() {
    this.commit({});
  }

  commit(commit: Commit): number {
    const block = { ...commit, timeMs: Math.max(Date.now(), this.newest.timeMs) };
    this.#history.push(block);
    apply(this.newest, block);
    return this.newest.height;
  }

  /** Runs a write, unless its request id has been seen. */
  once<Result>(requestId: string | undefined, request: unknown, write: () => Result): Result {
    if (!requestId) return write();
    const payload = JSON.stringify(request);
    const earlier = this.#requests.get(requestId) ?? { payload, result: write() };
    if (earlier.payload !== payload) {
      throw new TallystickError("Conflict", "This request id was used for a different write. Use a new one.", {
        requestId,
      });
    }
    this.#requests.set(requestId, earlier);
    return earlier.result as Result;
  }

  stateAt(at: At | undefined): State {
    if (at === undefined) return this.newest;
    const { timeMs = 0 } = at;
    if (timeMs > Date.now()) {
      throw invalid("That time is in the future. Ask about the past.");
    }
    const height = at.height ?? this.#history.findLastIndex((block) => block.timeMs <= timeMs);
    if (height < 0 || height > this.newest.height) {
      throw new TallystickError(
        "NotFound",
        `The vault has no such block. Its newest has height ${this.newest.height}.`,
      );
    }
    const state = emptyState();
    for (const block of this.#history.slice(0, height + 1)) apply(state, block);
    return state;
  }
}

function emptyState(): State {
  return { schema: { types: new Map(), conditions: new Map() }, facts: new MemoryFacts(), height: -1, timeMs: 0 };
}

function apply(state: State, block: Commit & { timeMs: number }): void {
  for (const relationship of block.delete ?? []) state.facts.delete(relationship);
  for (const relationship of block.write ?? []) state.facts.write(relationship);
  state.schema = block.schema ?? state.schema;
  state.timeMs = block.timeMs;
  state.height++;
}

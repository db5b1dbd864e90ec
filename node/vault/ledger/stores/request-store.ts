import type BetterSqlite3 from "better-sqlite3";
import type { VaultScope } from "./secrets.js";

export const REQUEST_MEMORY_MS = 24 * 60 * 60 * 1000;
const COUNTED_ID = /^req_[0-9a-f]{24}_\d+$/;

export interface AppliedRequest {
  /** A keyed hash of what was asked. */
  payload: string;
  /** Holds only numbers, so it is not sealed. */
  response: Uint8Array;
}

/**
 * A keyed hash of the id. The SDK's own ids hold no tenant text and keep their count, so that one client's rows lie
 * together: scattered over a day's requests, each write would read and rewrite a page of its own.
 */
export function requestTag({ secrets }: VaultScope, requestId: string): string {
  if (!COUNTED_ID.test(requestId)) return secrets.tag("request", requestId);
  const countStart = requestId.lastIndexOf("_");
  return secrets.tag("request", requestId.slice(0, countStart)) + requestId.slice(countStart);
}

/** The writes of the last 24 hours, by their `requestTag`. */
export class RequestStore {
  readonly #select: BetterSqlite3.Statement<[number, string, number], AppliedRequest>;
  readonly #insert: BetterSqlite3.Statement<[number, string, number, string, Uint8Array]>;
  readonly #oldest: BetterSqlite3.Statement<[number], number | null>;
  readonly #prune: BetterSqlite3.Statement<[number, number, number, number]>;

  constructor(database: BetterSqlite3.Database) {
    this.#select = database.prepare(
      "SELECT payload, response FROM ledger_requests WHERE slot = ? AND tag = ? AND time_ms >= ?",
    );
    this.#insert = database.prepare("INSERT OR REPLACE INTO ledger_requests VALUES (?, ?, ?, ?, ?)");
    this.#oldest = database.prepare<[number], number | null>("SELECT min(time_ms) FROM ledger_requests WHERE slot = ?");
    this.#oldest.pluck();
    this.#prune = database.prepare(
      `DELETE FROM ledger_requests WHERE slot = ? AND tag IN
        (SELECT tag FROM ledger_requests WHERE slot = ? AND time_ms < ? ORDER BY time_ms LIMIT ?)`,
    );
  }

  /** The answer depends on the time alone, never on how far pruning has come. */
  find(scope: VaultScope, tag: string, timeMs: number): AppliedRequest | undefined {
    return this.#select.get(scope.slot, tag, timeMs - REQUEST_MEMORY_MS);
  }

  remember(scope: VaultScope, tag: string, timeMs: number, request: AppliedRequest): void {
    this.#insert.run(scope.slot, tag, timeMs, request.payload, request.response);
  }

  /** Forgets at most `limit` requests that are too old, and returns the time before which no more can be. */
  prune(scope: VaultScope, timeMs: number, limit: number): number {
    this.#prune.run(scope.slot, scope.slot, timeMs - REQUEST_MEMORY_MS, limit);
    return (this.#oldest.get(scope.slot) ?? timeMs) + REQUEST_MEMORY_MS;
  }
}

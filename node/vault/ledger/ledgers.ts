import type BetterSqlite3 from "better-sqlite3";
import { TallystickError } from "../../../core/errors.js";
import type { VaultLedgers } from "../ledger-contract.js";

/** Creates the ledgers' tables in a shard's database if they are missing. All caches together stay under `cacheBytes`. */
export function openLedgers(_database: BetterSqlite3.Database, _options: { cacheBytes: number }): VaultLedgers {
  throw new TallystickError("Internal", "Ledgers are not implemented yet.");
}

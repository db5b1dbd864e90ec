import type BetterSqlite3 from "better-sqlite3";
import { ProofSessions } from "../../../core/ledger/proof-sessions.js";
import { TriePages } from "../../storage/trie-pages.js";
import { DecisionCache } from "./reads/decision-cache.js";
import { PausedLists } from "./reads/pages.js";
import { BlockStore } from "./stores/block-store.js";
import { EdgeStore } from "./stores/edge-store.js";
import { EntityStore } from "./stores/entity-store.js";
import { ObjectStore } from "./stores/object-store.js";
import { RecordStore } from "./stores/record-store.js";
import { RequestStore } from "./stores/request-store.js";
import { SchemaStore } from "./stores/schema-store.js";
import { createTables } from "./stores/tables.js";
import { Seeds } from "./writes/seeds.js";

/** The statements and caches that all vaults of a shard use, so that one more vault costs none of either. */
export type Shared = ReturnType<typeof openShared>;

export function openShared(database: BetterSqlite3.Database, cacheBytes: number) {
  const share = (percent: number) => Math.ceil((cacheBytes * percent) / 100);
  createTables(database);
  return {
    pages: new TriePages(database, { cacheBytes: share(80) }),
    objects: new ObjectStore(database, share(8)),
    entities: new EntityStore(database, share(7)),
    schemas: new SchemaStore(database, share(3)),
    blocks: new BlockStore(database, share(1)),
    decisions: new DecisionCache(share(1)),
    edges: new EdgeStore(database),
    requests: new RequestStore(database),
    records: new RecordStore(database),
    seeds: new Seeds(),
    sessions: new ProofSessions(),
    pausedLists: new PausedLists(),
  };
}

import type BetterSqlite3 from "better-sqlite3";
import type { ObjectKey } from "../../../../core/engine/facts.js";
import type { ParsedObject } from "../../../../core/schema/reference.js";
import { DamagedStorageError } from "../../../storage/sealing.js";
import { BoundedCache } from "./bounded-cache.js";
import type { VaultScope } from "./secrets.js";

/** Numbers start at 1. */
const NO_NUMBER = 0;

/**
 * Numbers each object that a relationship has ever named, in the order of the log, so every replica agrees. The indexes
 * hold only these numbers, which keeps them small, and objects that were written together close together.
 */
export class ObjectStore {
  readonly #numbers: BoundedCache<number>;
  readonly #names: BoundedCache<ParsedObject>;
  readonly #insert: BetterSqlite3.Statement<[number, number, string, Uint8Array]>;
  readonly #selectNumber: BetterSqlite3.Statement<[number, string], number>;
  readonly #selectName: BetterSqlite3.Statement<[number, number], Buffer>;

  constructor(database: BetterSqlite3.Database, cacheBytes: number) {
    this.#numbers = new BoundedCache(cacheBytes * 0.7, () => 0);
    this.#names = new BoundedCache(cacheBytes * 0.3, ({ id }) => 100 + id.length * 2);
    this.#insert = database.prepare("INSERT INTO ledger_objects VALUES (?, ?, ?, ?)");
    this.#selectNumber = database.prepare("SELECT number FROM ledger_objects WHERE slot = ? AND tag = ?");
    this.#selectName = database.prepare("SELECT name FROM ledger_objects WHERE slot = ? AND number = ?");
    this.#selectNumber.pluck();
    this.#selectName.pluck();
  }

  numberOf(scope: VaultScope, { type, id }: ParsedObject): number | undefined {
    const cacheKey = `${scope.cachePrefix}${type}:${id}`;
    let number = this.#numbers.get(cacheKey);
    if (number === undefined) {
      number = this.numberOfKey(scope, scope.keys.object(type, id)) ?? NO_NUMBER;
      this.#numbers.set(cacheKey, number);
    }
    return number === NO_NUMBER ? undefined : number;
  }

  numberOfKey(scope: VaultScope, key: ObjectKey): number | undefined {
    return this.#selectNumber.get(scope.slot, scope.secrets.tag("object", key));
  }

  add(scope: VaultScope, { type, id }: ParsedObject, number: number): void {
    const sealed = scope.secrets.seal(`${type}:${id}`, `object ${number}`);
    this.#insert.run(scope.slot, number, scope.secrets.tag("object", scope.keys.object(type, id)), sealed);
    this.#numbers.set(`${scope.cachePrefix}${type}:${id}`, number);
  }

  nameOf(scope: VaultScope, number: number): ParsedObject {
    const cacheKey = scope.cachePrefix + number;
    let name = this.#names.get(cacheKey);
    if (name === undefined) {
      const sealed = this.#selectName.get(scope.slot, number);
      if (sealed === undefined) throw new DamagedStorageError(`The name of object ${number} is missing from storage.`);
      const text = scope.secrets.open(sealed, `object ${number}`).toString();
      const colon = text.indexOf(":");
      name = { type: text.slice(0, colon), id: text.slice(colon + 1) };
      this.#names.set(cacheKey, name);
    }
    return name;
  }
}

import type BetterSqlite3 from "better-sqlite3";
import type { ObjectKey } from "../../../../core/engine/facts.js";
import type { ParsedObject } from "../../../../core/schema/reference.js";
import { DamagedStorageError } from "../../../storage/sealing.js";
import { BoundedCache } from "./bounded-cache.js";
import type { VaultScope } from "./secrets.js";

/** Numbers start at 1. */
const NO_NUMBER = 0;
/** To seal or open this much costs little more than one name would. */
const RUN_CHARACTERS = 512;

/** The names of objects with consecutive numbers, which are sealed together as a JSON array. */
interface NameRun {
  firstNumber: number;
  names: string[];
}

/**
 * Numbers each object that a relationship has ever named, in the order of the log, so every replica agrees. The indexes
 * hold only these numbers, which keeps them small, and objects that were written together close together.
 */
export class ObjectStore {
  readonly #numbers: BoundedCache<number>;
  readonly #names: BoundedCache<ParsedObject>;
  readonly #unwritten = new WeakMap<VaultScope, NameRun & { characters: number }>();
  readonly #insertNumber: BetterSqlite3.Statement<[number, string, number]>;
  readonly #insertNames: BetterSqlite3.Statement<[number, number, Uint8Array]>;
  readonly #selectNumber: BetterSqlite3.Statement<[number, string], number>;
  readonly #selectNames: BetterSqlite3.Statement<[number, number], [firstNumber: number, sealed: Buffer]>;

  constructor(database: BetterSqlite3.Database, cacheBytes: number) {
    this.#numbers = new BoundedCache(cacheBytes * 0.7, () => 0);
    this.#names = new BoundedCache(cacheBytes * 0.3, ({ id }) => 100 + id.length * 2);
    this.#insertNumber = database.prepare("INSERT OR IGNORE INTO ledger_objects VALUES (?, ?, ?)");
    this.#insertNames = database.prepare("INSERT INTO ledger_names VALUES (?, ?, ?)");
    this.#selectNumber = database.prepare("SELECT number FROM ledger_objects WHERE slot = ? AND tag = ?");
    this.#selectNames = database.prepare(
      `SELECT first_number, sealed FROM ledger_names
        WHERE slot = ? AND first_number <= ? ORDER BY first_number DESC LIMIT 1`,
    );
    this.#selectNumber.pluck();
    this.#selectNames.raw();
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

  /** The object's number. If it has none yet, it takes `nextNumber`. */
  assign(scope: VaultScope, { type, id }: ParsedObject, nextNumber: number): number {
    const cacheKey = `${scope.cachePrefix}${type}:${id}`;
    const cached = this.#numbers.get(cacheKey);
    if (cached !== undefined && cached !== NO_NUMBER) return cached;
    const tag = scope.secrets.tag("object", scope.keys.object(type, id));
    const isNew = this.#insertNumber.run(scope.slot, tag, nextNumber).changes === 1;
    if (isNew) this.#addName(scope, `${type}:${id}`, nextNumber);
    const number = isNew ? nextNumber : (this.#selectNumber.get(scope.slot, tag) as number);
    this.#numbers.set(cacheKey, number);
    return number;
  }

  nameOf(scope: VaultScope, number: number): ParsedObject {
    const cacheKey = scope.cachePrefix + number;
    let name = this.#names.get(cacheKey);
    if (name === undefined) {
      const run = this.#runOf(scope, number);
      const text = run?.names[number - run.firstNumber];
      if (text === undefined) throw new DamagedStorageError(`The name of object ${number} is missing from storage.`);
      const colon = text.indexOf(":");
      name = { type: text.slice(0, colon), id: text.slice(colon + 1) };
      this.#names.set(cacheKey, name);
    }
    return name;
  }

  /** Must come before each commit, or a stored number would have no name. */
  flush(scope: VaultScope): void {
    const run = this.#unwritten.get(scope);
    if (run === undefined) return;
    const sealed = scope.secrets.seal(JSON.stringify(run.names), placeOf(run.firstNumber));
    this.#insertNames.run(scope.slot, run.firstNumber, sealed);
    this.#unwritten.delete(scope);
  }

  #addName(scope: VaultScope, name: string, number: number): void {
    let run = this.#unwritten.get(scope);
    if (run === undefined) {
      run = { firstNumber: number, names: [], characters: 0 };
      this.#unwritten.set(scope, run);
    }
    run.names.push(name);
    run.characters += name.length;
    if (run.characters >= RUN_CHARACTERS) this.flush(scope);
  }

  #runOf(scope: VaultScope, number: number): NameRun | undefined {
    const unwritten = this.#unwritten.get(scope);
    if (unwritten !== undefined && number >= unwritten.firstNumber) return unwritten;
    const row = this.#selectNames.get(scope.slot, number);
    if (row === undefined) return undefined;
    const [firstNumber, sealed] = row;
    return { firstNumber, names: JSON.parse(scope.secrets.open(sealed, placeOf(firstNumber)).toString()) };
  }
}

function placeOf(firstNumber: number): string {
  return `names ${firstNumber}`;
}

import { randomBytes } from "node:crypto";
import Database from "better-sqlite3";
import type { Index } from "../../../core/engine/facts.js";
import { TallystickError } from "../../../core/errors.js";
import type { Relationship } from "../../../core/relationship.js";
import type { Header } from "../../../proto/generated/tallystick/v1/common.js";
import { VaultServiceDefinition } from "../../../proto/generated/tallystick/v1/vault.js";
import { relationshipToWire } from "../../../proto/relationships.js";
import type { Outcome, SlicedRead, VaultCall, VaultIdentity, VaultLedger, VaultLedgers } from "../ledger-contract.js";
import { openLedgers } from "./ledgers.js";
import { StoredIndex } from "./reads/stored-index.js";
import { VAULT_RULES } from "./rules.js";
import { openShared } from "./shared.js";
import { Vault } from "./vault.js";

type Methods = typeof VaultServiceDefinition.methods;
export type Method = keyof Methods;
export type RequestOf<M extends Method> = Parameters<Methods[M]["requestType"]["fromPartial"]>[0];
export type ResponseOf<M extends Method> = ReturnType<Methods[M]["responseType"]["decode"]>;

interface Codec {
  fromPartial(message: unknown): unknown;
  encode(message: unknown): { finish(): Uint8Array };
}

export const START_MS = Date.UTC(2024, 0, 1);

export function newIdentity(slot = 1): VaultIdentity {
  const id = `vlt_${randomBytes(8).toString("hex")}`;
  return { id, slot, salt: randomBytes(32), dataKey: randomBytes(32), signingKey: randomBytes(32) };
}

export function callOf<M extends Method>(method: M, request: RequestOf<M>): VaultCall {
  const { name, requestType } = VaultServiceDefinition.methods[method];
  const header: Header = { organization: "org", vault: "vault", requestId: "", ...request.header };
  const codec = requestType as Codec;
  const bytes = codec.encode(codec.fromPartial({ ...request, header })).finish();
  return { method: name, header, request: bytes, actor: "tester", session: 0 };
}

export function responseOf<M extends Method>(method: M, outcome: Outcome): ResponseOf<M> {
  if ("failure" in outcome) throw new TallystickError(outcome.failure.kind, outcome.failure.message);
  return VaultServiceDefinition.methods[method].responseType.decode(outcome.response) as ResponseOf<M>;
}

export interface LedgerOptions {
  /** A SQLite file. By default the database is in memory. */
  path?: string;
  identity?: VaultIdentity;
  cacheBytes?: number;
  /** Leave the vault without its first block, so that rows can be imported. */
  empty?: boolean;
}

/** One vault on real SQLite, driven as a shard drives it. Each write is one block, a second after the last. */
export class TestLedger {
  readonly database: Database.Database;
  readonly identity: VaultIdentity;
  readonly ledgers: VaultLedgers;
  readonly ledger: VaultLedger;
  /** The shard's clock. */
  clockMs = START_MS;

  constructor({ path = ":memory:", identity = newIdentity(), cacheBytes = 16 << 20, empty }: LedgerOptions = {}) {
    this.database = new Database(path);
    this.identity = identity;
    this.ledgers = openLedgers(this.database, { cacheBytes });
    this.database.exec("BEGIN");
    this.ledger = this.ledgers.open(identity);
    if (!empty && this.ledger.head().height < 0) this.ledger.recordEvent("created", "tester", this.clockMs);
  }

  call<M extends Method>(method: M, request: RequestOf<M> = {}): ResponseOf<M> {
    const call = callOf(method, request);
    if (VAULT_RULES[call.method]?.effect === "read") return responseOf(method, { response: this.read(call) });
    return responseOf(method, this.apply([this.ledger.prepare(call)])[0]!);
  }

  apply(prepared: Uint8Array[]): Outcome[] {
    this.clockMs += 1000;
    return this.ledger.apply(prepared, this.clockMs);
  }

  read(call: VaultCall): Uint8Array {
    for (;;) {
      const result = this.ledger.read(call, this.clockMs);
      if ("response" in result) return result.response;
      if ("awaitHeight" in result) throw new TallystickError("Unavailable", `Waiting for block ${result.awaitHeight}.`);
      if ("awaitClockMs" in result) this.clockMs = result.awaitClockMs + 1;
      else return runToEnd(result.slices);
    }
  }

  /** Runs a sliced read, and does something else after its first few slices. */
  readAround<M extends Method>(method: M, request: RequestOf<M>, meanwhile: () => void): ResponseOf<M> {
    const result = this.ledger.read(callOf(method, request), this.clockMs);
    if (!("slices" in result) || result.slices.next().done || result.slices.next().done) {
      throw new Error("The read ended before anything could happen in the middle of it.");
    }
    meanwhile();
    return responseOf(method, { response: runToEnd(result.slices) });
  }

  deploy(schema: string, force = false) {
    return this.call("deploySchema", { schema, force });
  }

  /** Each is an object, or a line such as `document:readme#viewer@user:alice`. */
  write(...relationships: (Relationship | string)[]) {
    return this.call("write", { operations: relationships.map((one) => ({ write: toWire(one) })) });
  }

  delete(...relationships: (Relationship | string)[]) {
    return this.call("write", { operations: relationships.map((one) => ({ delete: toWire(one) })) });
  }

  /** The vault as it is stored, with caches of its own, which start empty. Good until the next write. */
  load(): Vault {
    this.ledgers.flush();
    return new Vault(openShared(this.database, 1 << 20), this.identity, "");
  }

  /** What the evaluator reads. */
  index(): Index {
    const vault = this.load();
    return new StoredIndex(vault, vault.head);
  }

  commit(): void {
    this.ledgers.flush();
    this.database.exec("COMMIT; BEGIN");
  }

  close(): void {
    this.commit();
    this.database.close();
  }
}

export function runToEnd(slices: SlicedRead): Uint8Array {
  let step = slices.next();
  while (!step.done) step = slices.next();
  return step.value;
}

export function toWire(relationship: Relationship | string) {
  if (typeof relationship !== "string") return relationshipToWire(relationship);
  const [, resource = "", relation = "", subject = ""] = /^([^#]*)#([^@]*)@(.*)$/s.exec(relationship) ?? [];
  return relationshipToWire({ resource, relation, subject });
}

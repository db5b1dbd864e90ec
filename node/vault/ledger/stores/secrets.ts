import { hash, hkdfSync } from "node:crypto";
import type { StateKeys } from "../../../../core/ledger/state-keys.js";
import { Sealer } from "../../../storage/sealing.js";
import type { VaultIdentity } from "../../ledger-contract.js";

/** 120 bits in base64. Nobody without the key can search for a collision. */
const TAG_CHARACTERS = 20;

/** Keeps one vault's text out of its rows: what must be read back is sealed, and what must be found is tagged. */
export class VaultSecrets {
  readonly sealer: Sealer;
  readonly #vaultId: string;
  readonly #tagKey: string;

  constructor(identity: Pick<VaultIdentity, "id" | "dataKey">) {
    this.sealer = new Sealer(identity.dataKey);
    this.#vaultId = identity.id;
    this.#tagKey = Buffer.from(hkdfSync("sha256", identity.dataKey, "", "tallystick tag 1", 24)).toString("base64");
  }

  /** `place` names the row, so that sealed bytes cannot be moved to another. */
  seal(plaintext: Uint8Array | string, place: string): Buffer {
    const bytes = typeof plaintext === "string" ? Buffer.from(plaintext) : plaintext;
    return this.sealer.seal(bytes, `${this.#vaultId} ${place}`);
  }

  open(envelope: Uint8Array, place: string): Buffer {
    return this.sealer.open(envelope, `${this.#vaultId} ${place}`);
  }

  /** A keyed hash. The key has a fixed length and half of the digest is dropped, so it cannot be extended. */
  tag(domain: "object" | "entity" | "request" | "payload" | "cursor", text: string): string {
    return hash("sha256", `${this.#tagKey}${domain} ${text}`, "base64").slice(0, TAG_CHARACTERS);
  }
}

/** What the stores, which all vaults of a shard share, need to know of one. */
export interface VaultScope {
  readonly slot: number;
  readonly secrets: VaultSecrets;
  readonly keys: StateKeys;
  /** Starts its keys in shared caches. It is new each time the vault is loaded, so nothing outlives an erasure. */
  readonly cachePrefix: string;
}

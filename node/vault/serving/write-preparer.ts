import { TallystickError } from "../../../core/errors.js";
import { Sealer } from "../../storage/sealing.js";
import type { VaultRecord } from "../catalog/records.js";
import { VaultSecrets } from "../ledger/stores/secrets.js";
import { prepareOperations } from "../ledger/writes/prepare.js";
import { Seeds } from "../ledger/writes/seeds.js";
import type { Shard } from "../shard.js";
import type { PendingWrite, PreparedWrites } from "../state/messages.js";
import { prepareWrites, type WritableVault, writableVault } from "../state/vault-writes.js";

/** About two milliseconds of work, which is as long as a heartbeat may be kept waiting. */
const MAIN_THREAD_BYTES = 16 * 1024;

/** Makes log entries of writes, in the order of its calls. Small ones are not worth a trip to the worker and back. */
export class WritePreparer {
  readonly #shard: Pick<Shard, "catalog" | "state">;
  readonly #seeds = new Seeds();
  /** Keys go when the catalog drops their vault. */
  readonly #vaults = new WeakMap<VaultRecord, WritableVault>();
  #atWorker = 0;

  constructor(shard: Pick<Shard, "catalog" | "state">) {
    this.#shard = shard;
  }

  async prepare(writes: PendingWrite[]): Promise<PreparedWrites> {
    const prepared = this.#atWorker === 0 && areSmall(writes) ? this.#prepareHere(writes) : undefined;
    if (prepared !== undefined) return prepared;
    this.#atWorker += 1;
    try {
      return await this.#shard.state.run("prepare", writes);
    } finally {
      this.#atWorker -= 1;
    }
  }

  /** Undefined after a fault. The worker then logs it, and fails only the write that caused it. */
  #prepareHere(writes: PendingWrite[]): PreparedWrites | undefined {
    let faulted = false;
    const prepared = prepareWrites(writes, {
      open: (vaultId) => this.#open(writableVault(this.#shard.catalog, vaultId)),
      explain(error) {
        if (error instanceof TallystickError) return error;
        faulted = true;
        return new TallystickError("Internal", "The write could not be prepared.");
      },
    });
    return faulted ? undefined : prepared;
  }

  #open(record: VaultRecord): WritableVault {
    let vault = this.#vaults.get(record);
    if (vault === undefined) {
      const dataKey = Buffer.from(record.dataKey, "hex");
      const secrets = new VaultSecrets({ id: record.id, dataKey });
      vault = {
        ledger: { prepare: (call) => prepareOperations(call, secrets, this.#seeds) },
        sealer: new Sealer(dataKey),
      };
      this.#vaults.set(record, vault);
    }
    return vault;
  }
}

function areSmall(writes: readonly PendingWrite[]): boolean {
  let bytes = 0;
  for (const { method, request } of writes) {
    if (method !== "Write") return false;
    bytes += request.length;
  }
  return bytes <= MAIN_THREAD_BYTES;
}

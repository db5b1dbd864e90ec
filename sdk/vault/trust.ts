import { messageOf, TallystickError } from "../../core/errors.js";
import { VaultVerifier } from "../../core/ledger/verifier.js";
import type { CallOptions, CheckpointStore, Logger, TrustRecord } from "../options.js";

/** Calls that began this close together have, for all purposes, the same deadline. */
const SAME_DEADLINE_MS = 100;
/** Only these failures can have an innocent cause, a restore, so only these are told how to trust the vault again. */
const CHANGED_HISTORY = /rolled back|rewritten/;
const START_ANEW = "If you expected that, connect a new client that has no record of this vault.";

export interface TrustSettings {
  /** `ORGANIZATION/VAULT`, as the caller spelled them. */
  name: string;
  pinnedKey: string | undefined;
  store: CheckpointStore | undefined;
  logger: Logger | undefined;
}

type AskKey = (options: CallOptions) => Promise<string>;

interface Introduction {
  done: Promise<unknown>;
  deadlineMs: number;
  signal: AbortSignal | undefined;
}

/** What a client holds one vault to: its key, its newest checkpoint, and the writes that it has acknowledged. */
export class VaultTrust {
  verifier: VaultVerifier | undefined;
  verifierKey = "";
  /** No strong read may be answered from a block before this. */
  seenHeight = 0;

  readonly #settings: TrustSettings;
  #introduction: Introduction | undefined;
  #unsaved: TrustRecord | undefined;
  #saving: Promise<void> | undefined;

  constructor(settings: TrustSettings) {
    this.#settings = settings;
  }

  see(height: number): void {
    if (height > this.seenHeight) this.seenHeight = height;
  }

  /** Learns the key once, however many calls wait for it. Each of them keeps its own deadline and signal. */
  async establish(askKey: AskKey, deadlineMs: number, signal: AbortSignal | undefined): Promise<VaultVerifier> {
    while (this.verifier === undefined) {
      const timeoutMs = Math.max(0, Math.ceil(deadlineMs - performance.now()));
      const running = this.#introduction;
      if (running === undefined) {
        const done = this.#introduce(askKey, { timeoutMs, signal }).finally(() => {
          this.#introduction = undefined;
        });
        this.#introduction = { done, deadlineMs, signal };
        await done;
        continue;
      }
      const shared = running.done.catch((error) => {
        const outlasted = deadlineMs > running.deadlineMs + SAME_DEADLINE_MS;
        const worthOwnAttempt = outlasted && error instanceof TallystickError && error.retriable;
        if (!running.signal?.aborted && !worthOwnAttempt) throw error;
      });
      await within(shared, timeoutMs, signal);
    }
    return this.verifier;
  }

  requireKey(presented: string): void {
    this.#requireKey(presented, this.verifierKey);
  }

  /** Whatever goes wrong while a reply is being verified, the reply is at fault. */
  distrust(cause: unknown, requestId?: string): TallystickError {
    const direct = cause instanceof TallystickError && cause.kind === "ProofInvalid";
    const message = direct ? cause.message : `The node's answer does not verify: ${messageOf(cause)}`;
    const remedy = CHANGED_HISTORY.test(message) ? ` ${this.#settings.store?.remedy ?? START_ANEW}` : "";
    return new TallystickError("ProofInvalid", message + remedy, { requestId, cause });
  }

  /** Resolves once the store has the newest checkpoint. */
  async saved(): Promise<void> {
    await this.#saving;
  }

  async #introduce(askKey: AskKey, options: CallOptions): Promise<void> {
    const { name, pinnedKey, store } = this.#settings;
    // A malformed key is the caller's mistake, and is reported as one before any node is asked.
    if (pinnedKey !== undefined) new VaultVerifier({ verifierKey: pinnedKey });
    const stored = await store?.load(name);
    const record = pinnedKey === undefined || pinnedKey === stored?.verifierKey ? stored : undefined;
    const verifierKey = await askKey(options);
    this.#requireKey(verifierKey, pinnedKey ?? record?.verifierKey ?? verifierKey);
    try {
      const verifier: VaultVerifier = new VaultVerifier({
        verifierKey,
        checkpoint: record?.checkpoint,
        onCheckpoint: (checkpoint) => this.#save({ vaultId: verifier.vault, verifierKey, checkpoint }),
      });
      const spelled = name.slice(name.lastIndexOf("/") + 1);
      if (spelled.startsWith("vlt_") && spelled !== verifier.vault) throw new Error("its key is another vault's.");
      this.verifierKey = verifierKey;
      this.verifier = verifier;
    } catch (error) {
      throw this.distrust(error);
    }
  }

  #requireKey(presented: string, expected: string): void {
    if (presented === expected) return;
    const { name, pinnedKey, store } = this.#settings;
    const remedy = pinnedKey === undefined ? (store?.remedy ?? START_ANEW) : "Check the verifierKey option.";
    throw new TallystickError(
      "ProofInvalid",
      `The verifier key of ${name} is not the ${pinnedKey === undefined ? "remembered" : "pinned"} one. ` +
        `The vault was made anew, or the node is not the one it claims to be. ${remedy}`,
    );
  }

  #save(record: TrustRecord): void {
    const { store, name, logger } = this.#settings;
    if (store === undefined) return;
    this.#unsaved = record;
    this.#saving ??= Promise.resolve().then(async () => {
      for (let next = this.#unsaved; next !== undefined; next = this.#unsaved) {
        this.#unsaved = undefined;
        try {
          await store.save(name, next);
        } catch (error) {
          (logger ?? console).warn(`Tallystick could not save a checkpoint: ${messageOf(error)}`);
        }
      }
      this.#saving = undefined;
    });
  }
}

function within(work: Promise<unknown>, timeoutMs: number, signal: AbortSignal | undefined): Promise<unknown> {
  let release = () => {};
  return new Promise((resolve, reject) => {
    work.then(resolve, reject);
    signal?.throwIfAborted();
    const message = `No answer came within ${timeoutMs} ms. Check the cluster, or allow more time.`;
    // A little late, so that a shared attempt with the same deadline gives its own, more telling error.
    const delayMs = Math.min(timeoutMs + 10, 0x7fff_ffff);
    const timer = setTimeout(() => reject(new TallystickError("Timeout", message)), delayMs);
    const onAbort = () => reject(signal?.reason);
    signal?.addEventListener("abort", onAbort);
    release = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", onAbort);
    };
  }).finally(() => release());
}

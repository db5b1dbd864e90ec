import type { ErrorKind } from "../../core/errors.js";
import type { Header } from "../../proto/generated/tallystick/v1/common.js";

/** What a shard knows of a vault, and its ledger needs. */
export interface VaultIdentity {
  /** `vlt_…` */
  id: string;
  /** Tells this vault's rows from others in the shard's database. It changes when the vault moves, so no seal binds it. */
  slot: number;
  /** 32 random bytes each. The salt is public. */
  salt: Uint8Array;
  dataKey: Uint8Array;
  signingKey: Uint8Array;
}

export interface VaultCall {
  method: string;
  header: Header;
  request: Uint8Array;
  actor: string;
  /** Zero when the caller has no stream to this node. */
  session: number;
}

export type Outcome = { response: Uint8Array } | { failure: { kind: ErrorKind; message: string } };

/** A read that yields now and then, so that others get their turn. It pins its height before the first yield. */
export type SlicedRead = Generator<void, Uint8Array, void>;

export type ReadResult =
  | { response: Uint8Array }
  | { slices: SlicedRead }
  /** Ask again once the vault has this block; answer `otherwise` after `waitMs`, or without it, Unavailable. */
  | { awaitHeight: number; waitMs: number; otherwise?: Uint8Array }
  /** Ask again, with the same `VaultCall`, once the shard's clock has passed this time, which a `tick` entry ensures. */
  | { awaitClockMs: number };

export interface VaultHead {
  /** The first block has height 0. Before it, this is -1. */
  height: number;
  headerHash: string;
}

/** One vault's chain and state. Synchronous, on the thread that owns the shard, inside its open SQLite transaction. */
export interface VaultLedger {
  head(): VaultHead;
  /** That of the head, which is cheaper to get. */
  height(): number;
  /** On the leader: checks a write and draws its randomness. The shard seals the result and replicates it. */
  prepare(call: VaultCall): Uint8Array;
  /**
   * On every replica, deterministically: makes at most one block from the prepared transactions that succeed. It throws
   * only when storage is damaged, and the shard then quarantines the vault.
   */
  apply(transactions: readonly Uint8Array[], timeMs: number): Outcome[];
  /** Adds a block that holds only an event: "created" (the first block), "restored", "recovered" or "moved". */
  recordEvent(event: string, actor: string, timeMs: number): void;
  /** No later block of this shard will have a time before `clockMs`. */
  read(call: VaultCall, clockMs: number): ReadResult;
}

/** The ledgers in one shard's database. Their caches share one budget; an idle vault costs nothing. */
export interface VaultLedgers {
  open(identity: VaultIdentity): VaultLedger;
  /** Writes out what is only in memory. The shard calls it before each commit. */
  flush(): void;
  /** About how many bytes `flush` would write, so that the shard can commit before that becomes a long stall. */
  pendingBytes(): number;
  /** A vault's rows, still sealed, in chunks of about 1 MiB. The vault must not change meanwhile. */
  exportRows(slot: number): Generator<Uint8Array, void, void>;
  importRows(slot: number, chunk: Uint8Array): void;
  /** Deletes a bounded number of a vault's rows, and tells whether none is left. */
  erase(slot: number): boolean;
  closeSession(session: number): void;
}

import { TallystickError } from "../../../../core/errors.js";
import { LATEST_TIME_MS } from "../../../../core/schema/time.js";
import type { At } from "../../../../proto/generated/tallystick/v1/vault.js";
import type { ReadResult, VaultCall } from "../../ledger-contract.js";
import type { Snapshot } from "../stores/block-store.js";
import type { Vault } from "../vault.js";
import { NO_BYTES } from "../wire.js";

/** How long a replica that is behind may take to catch up before the client is told to try elsewhere. */
export const CATCH_UP_MS = 5000;
/** A client's "now" may be this far ahead of ours; the read then waits for that time to come. */
const CLOCK_SKEW_MS = 5000;

export interface Read {
  readonly vault: Vault;
  readonly call: VaultCall;
  /** No later block of this shard will have an earlier time. */
  readonly clockMs: number;
}

/** The state that a read is answered from, and the time at which it is evaluated. */
export interface Pinned {
  readonly snapshot: Snapshot;
  readonly timeMs: number;
  /** Set for a read at a time, whose proof must show that the block was current then. */
  readonly closedMs?: number;
}

export type Wait = Extract<ReadResult, { awaitHeight: number } | { awaitClockMs: number }>;

export interface Moment {
  at?: At | undefined;
  nowMs?: number;
}

export function pin(read: Read, { at, nowMs = 0 }: Moment): Pinned | Wait {
  if (at?.height !== undefined && at.timeMs !== undefined) {
    throw new TallystickError("InvalidArgument", "Ask about a height or a time, not both.");
  }
  if (at?.height !== undefined) return pinHeight(read, at.height);
  if (at?.timeMs !== undefined) return pinTime(read, at.timeMs);
  return { snapshot: read.vault.head, timeMs: liveTimeMs(read.vault.head, nowMs) };
}

/** Answers from the pinned state, or says what to wait for first. */
export function atMoment(read: Read, moment: Moment, answer: (pinned: Pinned) => ReadResult): ReadResult {
  const pinned = pin(read, moment);
  return "snapshot" in pinned ? answer(pinned) : pinned;
}

/** The later of the asker's clock and the block's time, so that grants expire in a vault that nobody writes to. */
export function liveTimeMs(head: Snapshot, nowMs: number): number {
  if (nowMs > LATEST_TIME_MS) {
    throw new TallystickError("InvalidArgument", "now_ms is past the year 9999. Give milliseconds since 1970.");
  }
  return Math.max(nowMs || Date.now(), head.timeMs);
}

export function pinHeight({ vault, call }: Read, height: number): Pinned | Wait {
  if (height <= vault.head.height) {
    const snapshot = vault.snapshot(height);
    return { snapshot, timeMs: snapshot.timeMs };
  }
  if (allowsLag(call)) return { awaitHeight: height, waitMs: CATCH_UP_MS };
  throw new TallystickError("NotFound", `There is no block at height ${height}. The newest is ${vault.head.height}.`);
}

export function allowsLag({ header }: VaultCall): boolean {
  return header.atLeastHeight !== undefined || header.maxStalenessMs !== undefined;
}

/**
 * A draft to record reads in, and the way to end it. Without `known`, the client wants no proof. What `finish` gives is
 * good only until the next proof is written, so encode it at once.
 */
export function beginProof(read: Read, pinned: Pinned, known: Uint8Array | undefined) {
  const draft = known && read.vault.prover.draft(pinned.snapshot.height);
  const finish = (options: { schema: boolean }): Uint8Array =>
    draft && known
      ? draft.view({ known, session: read.call.session, closedMs: pinned.closedMs, ...options })
      : NO_BYTES;
  return { draft, finish };
}

function pinTime({ vault, clockMs }: Read, timeMs: number): Pinned | Wait {
  const { head } = vault;
  if (timeMs >= head.timeMs) {
    if (clockMs > timeMs) return { snapshot: head, timeMs, closedMs: clockMs };
    if (timeMs <= Math.max(Date.now(), clockMs, head.timeMs) + CLOCK_SKEW_MS) return { awaitClockMs: timeMs };
    const message = "That time is in the future. Ask about the present or the past, and check this machine's clock.";
    throw new TallystickError("InvalidArgument", message);
  }
  const height = vault.shared.blocks.heightAt(vault, timeMs, head.height);
  if (height >= 0) return { snapshot: vault.snapshot(height), timeMs, closedMs: clockMs };
  const created = new Date(vault.snapshot(0).timeMs).toISOString();
  throw new TallystickError("NotFound", `The vault did not exist at that time. It was created at ${created}.`);
}

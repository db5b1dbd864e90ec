import { setTimeout as sleep } from "node:timers/promises";
import { TallystickError } from "../../core/errors.js";
import type { Operation } from "../../core/ledger/transaction.js";
import type { Relationship } from "../../core/relationship.js";
import { toRelationship } from "../../core/schema/reference.js";
import { backoffMs, NO_RETRIES } from "../resilience/retry-policy.js";
import { wholeNumber } from "../validation.js";
import { type LinkOptions, methods, type VaultLink } from "./link.js";
import { disproven, withheld } from "./proving.js";
import type { BlocksOptions, Checkpoint } from "./types.js";

const POLL_MS = 20_000;
const RESUME_POLICY = { ...NO_RETRIES, initialBackoffMs: 100, maxBackoffMs: 2000 };

export type Change =
  /** `stage` adds to a replacing import, and takes effect only with its `commitReplace`. */
  | { kind: "write" | "delete" | "stage"; relationship: Relationship }
  | { kind: "setEntity"; key: string; value: Uint8Array; version: number }
  | { kind: "deleteEntity"; key: string }
  | { kind: "deploySchema"; version: number; source: string }
  | { kind: "event"; event: string }
  | { kind: "beginReplace" | "commitReplace" | "abortReplace" };

export interface Block {
  height: number;
  time: Date;
  transactions: { actor: string; requestId: string; operations: Change[] }[];
}

export function readCheckpoint(link: VaultLink, options: LinkOptions): Promise<Checkpoint> {
  const { atLeast = 0 } = link.expectation(undefined, options);
  return link.askWithProof(
    {
      method: methods.getCheckpoint,
      request: (header, known) => ({ header, known }),
      verify(response, ticket) {
        const { text, size } = ticket.openCheckpoint(response.proof);
        if (size <= atLeast) throw disproven(`The node's checkpoint lacks block ${atLeast}, which it acknowledged.`);
        return { text, size };
      },
    },
    options,
  );
}

/** The blocks from `from` up to the one that is newest when it starts. */
export async function* readBlocks(link: VaultLink, options: BlocksOptions): AsyncGenerator<Block, void, undefined> {
  let next = wholeNumber("from", options.from ?? 0);
  const { size } = await readCheckpoint(link, options);
  while (next < size) {
    const blocks = await readPage(link, next, 0, options);
    for (const block of blocks) if (block.height < size) yield block;
    next += blocks.length;
  }
}

/** Outlasts any outage. It ends when the client is closed, and rejects on a signal or an error that will not pass. */
export async function* watchBlocks(link: VaultLink, options: BlocksOptions): AsyncGenerator<Block, void, undefined> {
  const { signal } = options;
  const { closing } = link.transport;
  const limits = { signal, timeoutMs: POLL_MS + link.transport.timeoutMsOf(options) };
  let next = options.from === undefined ? undefined : wholeNumber("from", options.from);
  for (let failures = 0; !closing.aborted; ) {
    let blocks: Block[] = [];
    try {
      next ??= (await readCheckpoint(link, options)).size;
      blocks = await readPage(link, next, POLL_MS, limits);
      next += blocks.length;
      failures = 0;
    } catch (error) {
      signal?.throwIfAborted();
      if (closing.aborted) return;
      if (!(error instanceof TallystickError && error.retriable)) throw error;
      const interruption = { signal: AbortSignal.any(signal ? [signal, closing] : [closing]) };
      // The loop itself tells the two interruptions apart.
      await sleep(backoffMs(RESUME_POLICY, failures++, error.retryAfterMs), undefined, interruption).catch(() => {});
    }
    for (const block of blocks) {
      signal?.throwIfAborted();
      yield block;
    }
  }
}

function readPage(link: VaultLink, fromHeight: number, waitMs: number, options: LinkOptions): Promise<Block[]> {
  return link.askWithProof(
    {
      method: methods.readBlocks,
      request: (header, known) => ({ header, known, fromHeight, waitMs, limit: 0 }),
      verify({ blocks, proof }, ticket) {
        if (blocks.length === 0) {
          if (ticket.openCheckpoint(proof).size > fromHeight || waitMs === 0) throw withheld(fromHeight);
          return [];
        }
        const state = ticket.open(proof, { height: fromHeight + blocks.length - 1 });
        return state.blocks(blocks, fromHeight).map(({ header, transactions }) => ({
          height: header.height,
          time: new Date(header.timeMs),
          transactions: transactions.map(({ actor, requestId, operations }) => ({
            actor,
            requestId,
            operations: operations.map(changeOf),
          })),
        }));
      },
    },
    options,
  );
}

function changeOf(operation: Operation): Change {
  if ("relationship" in operation) {
    return { kind: operation.kind, relationship: toRelationship(operation.relationship) };
  }
  if (operation.kind === "deploySchema") {
    return { kind: operation.kind, version: operation.version, source: operation.source };
  }
  return operation;
}

import { SentNodes } from "../merkle/sent-nodes.js";

const BUDGET_BYTES = 32 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 512;
/** A session with more is left to the budget, so that a new set never costs much. */
const MOST_SETS_SEARCHED = 256;

interface Entry {
  readonly sent: SentNodes;
  chargedBytes: number;
}

/** Which trie nodes each client keeps. To forget is always safe: the next proof is only longer. */
export class ProofSessions {
  readonly #sessions = new Map<number, Map<number, Entry>>();
  #bytes = 0;

  /** `nodes` is the client's own random name for its set. */
  sentTo(session: number, nodes: number): SentNodes | undefined {
    if (session === 0 || nodes === 0) return undefined;
    if (this.#bytes > BUDGET_BYTES) this.#closeLargest();
    let sets = this.#sessions.get(session);
    if (sets === undefined) {
      sets = new Map();
      this.#sessions.set(session, sets);
    }
    let entry = sets.get(nodes);
    if (entry === undefined) {
      this.#forgetFull(sets);
      entry = { sent: new SentNodes(), chargedBytes: 0 };
      sets.set(nodes, entry);
    }
    const bytes = ENTRY_OVERHEAD_BYTES + entry.sent.memoryBytes;
    this.#bytes += bytes - entry.chargedBytes;
    entry.chargedBytes = bytes;
    return entry.sent;
  }

  close(session: number): void {
    this.#bytes -= this.#bytesOf(session);
    this.#sessions.delete(session);
  }

  /** A client that has filled a set goes on under a new name, and never uses the old one again. */
  #forgetFull(sets: Map<number, Entry>): void {
    if (sets.size > MOST_SETS_SEARCHED) return;
    for (const [nodes, { sent, chargedBytes }] of sets) {
      if (!sent.full) continue;
      this.#bytes -= chargedBytes;
      sets.delete(nodes);
    }
  }

  /** Frees half of the budget, so that the cost of sorting is spread over many calls. */
  #closeLargest(): void {
    const sizes = [...this.#sessions.keys()].map((session) => ({ session, bytes: this.#bytesOf(session) }));
    for (const { session } of sizes.sort((one, other) => other.bytes - one.bytes)) {
      if (this.#bytes <= BUDGET_BYTES / 2) return;
      this.close(session);
    }
  }

  #bytesOf(session: number): number {
    let bytes = 0;
    for (const entry of this.#sessions.get(session)?.values() ?? []) bytes += entry.chargedBytes;
    return bytes;
  }
}

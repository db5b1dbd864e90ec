import type { Question } from "../engine/question.js";
import { LIMITS } from "../limits.js";
import { proofInvalid } from "../merkle/bytes.js";
import { Reader } from "../merkle/encoding.js";
import { KeptNodes } from "../merkle/kept-nodes.js";
import { ProvenTrie } from "../merkle/proof-reader.js";
import {
  assertCurrentAt,
  currentUntilMs,
  decodeAnchor,
  PROOF_FORMAT,
  type VerifiedHeader,
  verifyHeader,
} from "./anchor.js";
import { type Receipt, sameQuestion } from "./claim.js";
import { Closures } from "./closures.js";
import { type Floor, History } from "./history.js";
import { encodeKnown, SCHEMA_TAG_BYTES } from "./known.js";
import { type KnownSchema, ProvenState, readSchema } from "./proven-state.js";
import { openReceipt } from "./receipt.js";
import { StateKeys } from "./state-keys.js";
import { type Checkpoint, VaultKey } from "./statements.js";

export { StaleSessionError } from "../merkle/kept-nodes.js";
export type { ProvenState } from "./proven-state.js";

export interface VerifierOptions {
  verifierKey: string;
  /** The newest checkpoint seen before. */
  checkpoint?: string | undefined;
  onCheckpoint?: ((text: string) => void) | undefined;
}

/** Which block was asked for. With neither `height` nor `timeMs`, the newest. */
export interface Position {
  height?: number | undefined;
  timeMs?: number | undefined;
  atLeast?: number | undefined;
}

interface Anchored {
  readonly checkpoint: Checkpoint;
  readonly header: VerifiedHeader;
  readonly keys: StateKeys;
  readonly untilMs: number;
}

/** What one request says that the client holds. Its reply is read against this, whatever has arrived since. */
interface Held {
  readonly floor: Floor;
  readonly block: Anchored | undefined;
  readonly schema: KnownSchema | undefined;
  readonly nodes: { readonly name: number; readonly kept: KeptNodes } | undefined;
}

interface Memory {
  readonly key: VaultKey;
  readonly history: History;
  readonly closures: Closures;
  block: Anchored | undefined;
  schema: KnownSchema | undefined;
}

/** Verifies the replies of one vault, and holds it to one history. */
export class VaultVerifier {
  readonly #memory: Memory;
  #nodes: Held["nodes"];
  #last: { held: Held; ticket: Ticket } | undefined;

  constructor(options: VerifierOptions) {
    const key = new VaultKey(options.verifierKey);
    const history = new History(key, options.checkpoint, options.onCheckpoint);
    this.#memory = { key, history, closures: new Closures(), block: undefined, schema: undefined };
  }

  get vault(): string {
    return this.#memory.key.vault;
  }

  get checkpoint(): Checkpoint | undefined {
    return this.#memory.history.newest;
  }

  /** With `whole`, the reply may rely on nothing but the client's checkpoint. */
  begin(options?: { whole?: boolean }): Ticket {
    const { history, block, schema } = this.#memory;
    const floor = history.floor();
    if (options?.whole) {
      return new Ticket(this.#memory, { floor, block: undefined, schema: undefined, nodes: undefined });
    }
    if (this.#nodes === undefined || this.#nodes.kept.spent) {
      this.#nodes = { name: 1 + Math.floor(Math.random() * 2 ** 48), kept: new KeptNodes() };
    }
    const held = { floor, block, schema, nodes: this.#nodes };
    if (this.#last === undefined || !sameHeld(this.#last.held, held)) {
      this.#last = { held, ticket: new Ticket(this.#memory, held) };
    }
    return this.#last.ticket;
  }
}

/** Goes with a request, and opens its reply. Requests that hold the same share one, and so the work on their anchor. */
export class Ticket {
  /** For the request's field of that name. */
  readonly known: Uint8Array;
  #last: { bytes: string; anchored: Anchored } | undefined;

  constructor(
    private readonly memory: Memory,
    private readonly held: Held,
  ) {
    this.known = encodeKnown({
      floor: held.floor.checkpoint?.size ?? 0,
      unlinked: held.floor.unlinked?.size ?? 0,
      header: held.block === undefined ? 0 : held.block.header.height + 1,
      nodes: held.nodes?.name ?? 0,
      schemaTag: held.schema?.digest.slice(0, SCHEMA_TAG_BYTES) ?? "",
    });
  }

  open(proof: Uint8Array, position: Position = {}): ProvenState {
    const { memory, held } = this;
    const input = startReading(proof);
    const anchored = this.#readAnchor(input);
    assertPosition(anchored, position);
    const compiled = input.bytes();
    let { schema } = held;
    if (compiled.length > 0) {
      schema = readSchema(compiled, memory.schema);
      memory.schema = schema;
    }
    const { header, keys } = anchored;
    return new ProvenState(header, keys, new ProvenTrie(header.stateRoot, input, held.nodes?.kept), schema);
  }

  openCheckpoint(proof: Uint8Array): Checkpoint {
    return this.memory.history.accept(decodeAnchor(startReading(proof).bytes()), this.held.floor);
  }

  /** `proof` ties the receipt's checkpoint to the client's. `nowMs` is the client's clock, as its request gave it. */
  openReceipt(
    json: string,
    proof: Uint8Array,
    asked: Omit<Question, "timeMs"> & Position & { nowMs?: number | undefined },
  ): Receipt {
    const { receipt, checkpoint, header, untilMs } = openReceipt(json, this.memory.key);
    const accepted = this.openCheckpoint(proof);
    if (accepted.size !== checkpoint.size || accepted.rootHash !== checkpoint.rootHash) {
      throw proofInvalid("The receipt's checkpoint is not shown to extend the one seen before.");
    }
    if (!sameQuestion(receipt, asked)) throw proofInvalid("The receipt is for another question.");
    const live = asked.height === undefined && asked.timeMs === undefined;
    const timeMs = live && asked.nowMs !== undefined ? Math.max(asked.nowMs, header.timeMs) : asked.timeMs;
    const rightTime = timeMs === undefined || Date.parse(receipt.time) === timeMs;
    if (!rightTime || receipt.asOf !== (asked.height === undefined ? "time" : "height")) {
      throw proofInvalid("The receipt is for another time.");
    }
    // Blocks may come while the vault waits to close the time of a receipt for now. None from before the call may.
    const seen = live ? (this.held.floor.checkpoint?.size ?? 0) - 1 : 0;
    assertHeight(receipt.height, asked.height, Math.max(seen, live ? (asked.atLeast ?? 0) : 0));
    this.memory.closures.accept(header, untilMs);
    return receipt;
  }

  #readAnchor(input: Reader): Anchored {
    const length = input.number();
    const bytes = input.latin1(length);
    if (this.#last?.bytes === bytes) return this.#last.anchored;

    const { memory, held } = this;
    const anchor = decodeAnchor(input.source.subarray(input.offset - length, input.offset));
    const checkpoint = memory.history.accept(anchor, held.floor);
    const header =
      anchor.header === undefined ? held.block?.header : verifyHeader(anchor.header, checkpoint, memory.key);
    if (header === undefined) throw proofInvalid("The proof has no block header.");
    const untilMs = currentUntilMs(anchor, header, checkpoint, memory.key);
    memory.closures.accept(header, untilMs);
    const anchored = { checkpoint, header, keys: new StateKeys(header.salt), untilMs };
    if (header.hash !== memory.block?.header.hash && checkpoint.size === memory.history.newest?.size) {
      memory.block = anchored;
    }
    this.#last = { bytes, anchored };
    return anchored;
  }
}

function startReading(proof: Uint8Array): Reader {
  const input = new Reader(proof, "proof");
  if (proof.length > 2 * LIMITS.proofBytes) throw input.malformed("it is too long");
  input.version(PROOF_FORMAT);
  return input;
}

function assertPosition({ checkpoint, header, untilMs }: Anchored, position: Position): void {
  const { height, timeMs, atLeast = 0 } = position;
  if (timeMs !== undefined) assertCurrentAt(timeMs, header, untilMs);
  const live = height === undefined && timeMs === undefined;
  assertHeight(header.height, height, live ? Math.max(atLeast, checkpoint.size - 1) : 0);
}

function assertHeight(height: number, asked: number | undefined, lowest: number): void {
  if (asked !== undefined && height !== asked) {
    throw proofInvalid(`The proof is for block ${height}, not for block ${asked}.`);
  }
  if (height < lowest) throw proofInvalid(`The proof is for block ${height}, but the vault has reached ${lowest}.`);
}

function sameHeld(one: Held, other: Held): boolean {
  return (
    one.floor.checkpoint === other.floor.checkpoint &&
    one.floor.unlinked === other.floor.unlinked &&
    one.block === other.block &&
    one.schema === other.schema &&
    one.nodes === other.nodes
  );
}

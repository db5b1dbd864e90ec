import { check } from "../engine/check.js";
import type { Question } from "../engine/question.js";
import { Writer } from "../merkle/encoding.js";
import { writeTrieProof } from "../merkle/proof-writer.js";
import type { SentNodes } from "../merkle/sent-nodes.js";
import { type NodeStore, TrieReader } from "../merkle/trie.js";
import type { Schema } from "../schema/model.js";
import { PROOF_FORMAT } from "./anchor.js";
import { AnchorMaker, type Chain } from "./anchor-maker.js";
import { hashHeader } from "./block.js";
import { hashClaim, makeClaim, RECEIPT_FORMAT, type Receipt } from "./claim.js";
import { RecordingTrie, TrieFacts } from "./facts.js";
import { decodeKnown, type Known, NOTHING_KNOWN, SCHEMA_TAG_BYTES } from "./known.js";
import type { ProofSessions } from "./proof-sessions.js";
import { resourcePrefix, SCHEMA_KEY, type StateKeys, type Triple } from "./state-keys.js";
import { VaultSigner } from "./statements.js";

export interface ProverOptions {
  vault: string;
  signingKey: Uint8Array;
  keys: StateKeys;
  store: NodeStore;
  sessions: ProofSessions;
  chain: Chain;
}

export interface FinishOptions {
  known: Uint8Array;
  session: number;
  /** Whether the client will run the evaluator, and so needs the schema. */
  schema: boolean;
  /** For a read at a time: no block yet to come has a time before this. */
  closedMs?: number | undefined;
}

export interface ReceiptRequest {
  height: number;
  schema: Schema;
  question: Question;
  /** Without it, the receipt is for the block's own time. */
  closedMs?: number | undefined;
}

const NO_BYTES = new Uint8Array(0);
const output = new Writer(16 * 1024);

/** The size of the newest checkpoint that a client holds, or zero. */
export function floorOf(known: Uint8Array): number {
  return decodeKnown(known).floor;
}

/** Makes the proofs of one vault. */
export class Prover {
  readonly #signer: VaultSigner;
  readonly #anchors: AnchorMaker;

  constructor(private readonly options: ProverOptions) {
    this.#signer = new VaultSigner(options.vault, options.signingKey);
    this.#anchors = new AnchorMaker(options.chain, this.#signer);
  }

  get verifierKey(): string {
    return this.#signer.verifierKey;
  }

  checkpoint(): string {
    return this.#anchors.checkpoint(this.options.chain.size());
  }

  /** A proof that holds only the newest checkpoint, and shows that it extends the client's. */
  checkpointProof(known: Uint8Array): Uint8Array {
    const request = {
      height: undefined,
      size: this.options.chain.size(),
      known: decodeKnown(known),
      closedMs: undefined,
    };
    return output.reset().byte(PROOF_FORMAT).bytes(this.#anchors.anchor(request)).bytes(NO_BYTES).toBytes();
  }

  draft(height: number): ProofDraft {
    return new ProofDraft(this.options, this.#anchors, height);
  }

  receipt({ height, schema, question, closedMs }: ReceiptRequest): Receipt {
    const { vault, chain } = this.options;
    const draft = this.draft(height);
    const decision = check(schema, draft.facts, question);
    const claim = makeClaim({ vault, height, question, decision, asOf: closedMs === undefined ? "height" : "time" });
    // The receipt shows its checkpoint as text, so its proof takes that for known.
    const known = { ...NOTHING_KNOWN, floor: chain.size() };
    const proof = btoa(draft.write(known, { schema: true, closedMs }, undefined).toLatin1());
    const signature = btoa(this.#signer.claim(hashClaim(claim, hashHeader(chain.block(height).headerBytes))));
    return { format: RECEIPT_FORMAT, ...claim, checkpoint: this.checkpoint(), proof, signature };
  }
}

/** Collects what one reply has to prove about one block. */
export class ProofDraft {
  /** What is read through these is proven. */
  readonly facts: TrieFacts;
  readonly #trie: TrieReader;
  readonly #recording: RecordingTrie;

  constructor(
    private readonly vault: ProverOptions,
    private readonly anchors: AnchorMaker,
    private readonly height: number,
  ) {
    this.#trie = new TrieReader(vault.store, vault.chain.block(height).root);
    this.#recording = new RecordingTrie(this.#trie);
    this.facts = new TrieFacts(vault.keys, this.#recording);
  }

  entity(key: string): void {
    this.#recording.prefixes.push(this.vault.keys.entity(key));
  }

  relationship(relationship: Triple): void {
    this.#recording.prefixes.push(this.vault.keys.relationship(relationship));
  }

  everyRelationship(resource: { type: string; id: string }, relation?: string): void {
    this.#recording.prefixes.push(resourcePrefix(this.vault.keys.object(resource.type, resource.id), relation));
  }

  finish(options: FinishOptions): Uint8Array {
    return this.view(options).slice();
  }

  /** The same without a copy, and so good only until the next proof is written. */
  view(options: FinishOptions): Uint8Array {
    const known = decodeKnown(options.known);
    return this.write(known, options, this.vault.sessions.sentTo(options.session, known.nodes)).view();
  }

  /** The result is good until the next proof is written. */
  write(known: Known, options: Pick<FinishOptions, "schema" | "closedMs">, sent: SentNodes | undefined): Writer {
    const { chain } = this.vault;
    const { height } = this;
    const { closedMs } = options;
    // The client's own checkpoint serves if it covers the block, and saves a signature. One that is beyond this chain
    // gets the newest instead, from which the client learns of the rollback.
    const needed = height + (closedMs === undefined ? 1 : 2);
    const size = Math.min(chain.size(), Math.max(needed, known.floor));
    const digest = options.schema ? this.#recording.get(SCHEMA_KEY) : undefined;
    const wantsSchema = digest !== undefined && digest.slice(0, SCHEMA_TAG_BYTES) !== known.schemaTag;
    const schema = (wantsSchema && chain.compiledSchema(height)) || NO_BYTES;
    const anchor = this.anchors.anchor({ height, size, known, closedMs });
    output.reset().byte(PROOF_FORMAT).bytes(anchor).bytes(schema);
    writeTrieProof(output, this.#trie, this.#recording.prefixes, sent);
    return output;
  }
}

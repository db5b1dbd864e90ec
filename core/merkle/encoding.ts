// The canonical encoding: each value has exactly one spelling, and a reader refuses any other.
import { sha256 } from "#crypto";
import { TallystickError } from "../errors.js";
import { HASH_BYTES, type Hash, proofInvalid, toLatin1 } from "./bytes.js";

const LONGEST_REUSED_VIEW = 512;
const LONGEST_BYTEWISE_COPY = 160;
const LONE_SURROGATE = /\p{Surrogate}/u;
const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export class Writer {
  length = 0;
  #buffer: Uint8Array;
  #views: (Uint8Array | undefined)[] = [];

  constructor(capacity = 64) {
    this.#buffer = new Uint8Array(capacity);
  }

  reset(): this {
    this.length = 0;
    return this;
  }

  byte(value: number): this {
    this.#reserve(1)[this.length++] = value;
    return this;
  }

  uint16(value: number): this {
    return this.byte(value >>> 8).byte(value & 0xff);
  }

  /** Unsigned LEB128. It uses arithmetic, because bit operators stop at 32 bits. */
  number(value: number): this {
    if (!Number.isSafeInteger(value) || value < 0) {
      throw new TallystickError("InvalidArgument", `${value} is not a whole number from 0 to 2^53 - 1.`);
    }
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) this.byte(0x80 | (rest & 0x7f));
    return this.byte(rest);
  }

  signed(value: number): this {
    return this.number(value < 0 ? -2 * value - 1 : 2 * value);
  }

  /** With no length before it. */
  latin1(text: string, start = 0, end = text.length): this {
    const buffer = this.#reserve(end - start);
    const shift = this.length - start;
    for (let index = start; index < end; index++) buffer[index + shift] = text.charCodeAt(index);
    this.length += end - start;
    return this;
  }

  /** With no length before it. */
  raw(bytes: Uint8Array, start = 0, end = bytes.length): this {
    const buffer = this.#reserve(end - start);
    if (end - start > LONGEST_BYTEWISE_COPY) {
      buffer.set(bytes.subarray(start, end), this.length);
    } else {
      const shift = this.length - start;
      for (let index = start; index < end; index++) buffer[index + shift] = bytes[index] as number;
    }
    this.length += end - start;
    return this;
  }

  bytes(bytes: Uint8Array): this {
    return this.number(bytes.length).raw(bytes);
  }

  text(text: string): this {
    if (isAscii(text)) return this.number(text.length).latin1(text);
    // UTF-8 would turn each into U+FFFD, and so give different ids one digest.
    if (LONE_SURROGATE.test(text)) {
      throw new TallystickError("InvalidArgument", "Text holds half of a surrogate pair. Send well-formed Unicode.");
    }
    return this.bytes(encoder.encode(text));
  }

  hashes(hashes: readonly Hash[]): this {
    this.number(hashes.length);
    for (const hash of hashes) this.latin1(hash);
    return this;
  }

  /** What was written, until the next write. */
  view(): Uint8Array {
    if (this.length > LONGEST_REUSED_VIEW) return this.#buffer.subarray(0, this.length);
    this.#views[this.length] ??= this.#buffer.subarray(0, this.length);
    return this.#views[this.length] as Uint8Array;
  }

  toBytes(): Uint8Array {
    return this.#buffer.slice(0, this.length);
  }

  toLatin1(start = 0, end = this.length): string {
    return toLatin1(this.#buffer, start, end);
  }

  digest(): Hash {
    return sha256(this.view());
  }

  #reserve(count: number): Uint8Array {
    if (this.length + count > this.#buffer.length) {
      const larger = new Uint8Array(Math.max(this.length + count, 2 * this.#buffer.length));
      larger.set(this.#buffer);
      this.#buffer = larger;
      this.#views = [];
    }
    return this.#buffer;
  }
}

const scratch = new Writer(1024);

/** Starts the input of a hash in a shared buffer. Take its digest before starting another. */
export function hashing(domain: number): Writer {
  return scratch.reset().byte(domain);
}

/** Reads untrusted bytes. Anything malformed is a ProofInvalid that names `what`. */
export class Reader {
  offset = 0;

  constructor(
    readonly source: Uint8Array,
    readonly what: string,
  ) {}

  get done(): boolean {
    return this.offset === this.source.length;
  }

  malformed(reason: string): TallystickError {
    return proofInvalid(`The ${this.what} is malformed: ${reason}.`);
  }

  /** Steps over `count` bytes, and tells where they start. */
  skip(count: number): number {
    if (count > this.source.length - this.offset) throw this.malformed("it is cut short");
    this.offset += count;
    return this.offset - count;
  }

  byte(): number {
    return this.source[this.skip(1)] as number;
  }

  version(supported: number): void {
    const found = this.byte();
    if (found === supported) return;
    throw proofInvalid(
      `The ${this.what} has format ${found}, and this release reads format ${supported}. ` +
        "If a newer release made it, upgrade Tallystick.",
    );
  }

  number(): number {
    let byte = this.byte();
    if (byte < 0x80) return byte;
    let value = byte & 0x7f;
    for (let scale = 0x80; byte >= 0x80; scale *= 0x80) {
      byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (!Number.isSafeInteger(value)) throw this.malformed("a number is too large");
    }
    if (byte === 0) throw this.malformed("a number is padded");
    return value;
  }

  signed(): number {
    const folded = this.number();
    return folded % 2 === 0 ? folded / 2 : -(folded + 1) / 2;
  }

  latin1(count: number): string {
    return toLatin1(this.source, this.skip(count), this.offset);
  }

  hash(): Hash {
    return this.latin1(HASH_BYTES);
  }

  raw(count: number): Uint8Array {
    return this.source.subarray(this.skip(count), this.offset);
  }

  bytes(): Uint8Array {
    return this.raw(this.number());
  }

  text(): string {
    const start = this.skip(this.number());
    const latin1 = toLatin1(this.source, start, this.offset);
    if (isAscii(latin1)) return latin1;
    try {
      return decoder.decode(this.source.subarray(start, this.offset));
    } catch {
      throw this.malformed("some text is not UTF-8");
    }
  }

  /** Each item must take at least a byte, so that a false count cannot outrun the input. */
  list<Item>(readItem: () => Item): Item[] {
    const items: Item[] = [];
    for (let count = this.number(); count > 0; count--) items.push(readItem());
    return items;
  }

  hashes(): Hash[] {
    return this.list(() => this.hash());
  }

  end(): void {
    if (!this.done) throw this.malformed("bytes follow its end");
  }
}

function isAscii(text: string): boolean {
  for (let index = 0; index < text.length; index++) {
    if (text.charCodeAt(index) >= 0x80) return false;
  }
  return true;
}

// Protobuf by hand, for the two reads that make up nearly every call. The generated codec would cost more than a cached
// answer does.
import { Writer } from "../../../../core/merkle/encoding.js";
import { decodeText } from "../../../api/decode-request.js";

/** Enough for any safe integer that a clock or a length could give. */
const LONGEST_VARINT_BYTES = 7;
const head = new Writer();

/** The tags of a number and of bytes: the field's number, times eight, plus its wire type. */
export const numberTag = (field: number): number => field * 8;
export const bytesTag = (field: number): number => field * 8 + 2;

/** Reads fields only in the order in which encoders write them. What it has read counts only if it ends `done`. */
export class FieldScanner {
  position = 0;
  readonly bytes: Buffer;

  constructor(message: Uint8Array) {
    this.bytes = Buffer.from(message.buffer, message.byteOffset, message.length);
  }

  get done(): boolean {
    return this.position === this.bytes.length;
  }

  /** Tells whether that field was next. */
  skip(tag: number): boolean {
    if (!this.#take(tag)) return false;
    const length = this.#varint();
    this.position += length;
    return true;
  }

  number(tag: number): number {
    return this.#take(tag) ? this.#varint() : 0;
  }

  optionalBytes(tag: number): Uint8Array | undefined {
    if (!this.#take(tag)) return undefined;
    const length = this.#varint();
    this.position += length;
    return this.bytes.subarray(this.position - length, this.position);
  }

  /** Of the next field, which an earlier scan must have skipped. */
  text(): string {
    this.position++;
    const length = this.#varint();
    this.position += length;
    const text = this.bytes.toString("utf8", this.position - length, this.position);
    return text.includes("\ufffd") ? decodeText(this.bytes.subarray(this.position - length, this.position)) : text;
  }

  #take(tag: number): boolean {
    if (this.bytes[this.position] !== tag) return false;
    this.position++;
    return true;
  }

  /** One that is too long or cut short moves past the end, which fails the scan. */
  #varint(): number {
    let value = 0;
    for (let count = 0, scale = 1; count < LONGEST_VARINT_BYTES; count++, scale *= 128) {
      const byte = this.bytes[this.position++] ?? 0;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    this.position = this.bytes.length + 1;
    return 0;
  }
}

/** A writer for the small fields of a response, shared by all of them. */
export function beginResponse(): Writer {
  return head.reset();
}

/** The small fields and then one that may be large, in memory from the shared pool, so it must not be kept long. */
export function endResponse(fields: Writer, tag: number, last: Uint8Array): Uint8Array {
  if (last.length > 0) fields.byte(tag).number(last.length);
  const response = Buffer.allocUnsafe(fields.length + last.length);
  response.set(fields.view());
  response.set(last, fields.length);
  return response;
}

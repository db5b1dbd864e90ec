import type { BinaryReader } from "@bufbuild/protobuf/wire";
import { TallystickError } from "../../core/errors.js";
import { LIMITS } from "../../core/limits.js";

/** Tags and lengths. The largest write that the other limits allow has about 360,000. */
const NUMBERS_PER_REQUEST = 400_000;

/** Two bytes can decode to an object, so a message could fill the heap before its lists were counted. */
export function limitFields(reader: BinaryReader, mostNumbers = NUMBERS_PER_REQUEST): BinaryReader {
  if (reader.len <= mostNumbers) return reader;
  const read = reader.uint32.bind(reader);
  let count = 0;
  reader.uint32 = () => {
    if (++count <= mostNumbers) return read();
    const message = `The request has too many items. Send at most ${LIMITS.operationsPerWrite} at a time.`;
    throw new TallystickError("LimitExceeded", message);
  };
  return reader;
}

import { BinaryReader } from "@bufbuild/protobuf/wire";
import { TallystickError } from "../../core/errors.js";
import { limitFields } from "./field-limit.js";

export function decodeRequest<Message>(type: { decode(reader: BinaryReader): Message }, request: Uint8Array): Message {
  try {
    return type.decode(limitFields(new BinaryReader(request)));
  } catch (cause) {
    if (cause instanceof TallystickError) throw cause;
    throw new TallystickError("InvalidArgument", "The request is not a valid protobuf message.", { cause });
  }
}

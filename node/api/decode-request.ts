import { TallystickError } from "../../core/errors.js";

export function decodeRequest<Message>(type: { decode(bytes: Uint8Array): Message }, request: Uint8Array): Message {
  try {
    return type.decode(request);
  } catch (cause) {
    throw new TallystickError("InvalidArgument", "The request is not a valid protobuf message.", { cause });
  }
}

import { BinaryReader } from "@bufbuild/protobuf/wire";
import { TallystickError } from "../../core/errors.js";
import { LIMITS } from "../../core/limits.js";
import { limitFields } from "./field-limit.js";

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export interface RequestCodec<Request> {
  decode(reader: BinaryReader): Request;
}

export function decodeRequest<Request>(codec: RequestCodec<Request>, request: Uint8Array): Request {
  if (request.length > LIMITS.requestBytes) {
    throw new TallystickError("LimitExceeded", `A request may have at most ${LIMITS.requestBytes} bytes. Split it.`);
  }
  try {
    return codec.decode(limitFields(new BinaryReader(request, decodeText)));
  } catch (cause) {
    if (cause instanceof TallystickError) throw cause;
    const message = "The request is not a valid protobuf message. Encode it with this release's .proto files.";
    throw new TallystickError("InvalidArgument", message, { cause });
  }
}

/** The default decoder replaces broken sequences, which would give two ids one meaning. */
export function decodeText(bytes: Uint8Array): string {
  try {
    return utf8.decode(bytes);
  } catch (cause) {
    throw new TallystickError("InvalidArgument", "Some text in the request is not UTF-8. Encode it so.", { cause });
  }
}

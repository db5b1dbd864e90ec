import type { BinaryReader } from "@bufbuild/protobuf/wire";
import { TallystickError } from "../../core/errors.js";
import { NotLeaderError } from "../cluster/group.js";
import type { IncomingCall, MethodRule, Service } from "./call.js";
import { decodeRequest } from "./decode-request.js";

interface Method {
  name: string;
  requestType: { decode(reader: BinaryReader): unknown };
  responseType: { decode(input: Uint8Array): unknown; encode(message: never): { finish(): Uint8Array } };
}

type Handlers<Methods extends Record<string, Method>> = {
  [Key in keyof Methods]: (
    request: ReturnType<Methods[Key]["requestType"]["decode"]>,
    call: IncomingCall,
  ) => Promise<ReturnType<Methods[Key]["responseType"]["decode"]>>;
};

/** A service of cluster scope, from one handler for each method of a generated definition. */
export function typedService<Methods extends Record<string, Method>>(
  methods: Methods,
  rules: Readonly<Record<string, MethodRule>>,
  handlers: Handlers<Methods>,
): Service {
  const byName = new Map(Object.entries(methods).map(([key, method]) => [method.name, { key, method }]));
  return {
    rules,
    async handle(call) {
      const found = byName.get(call.method);
      if (found === undefined) throw new TallystickError("InvalidArgument", "This node knows no such method.");
      const request = decodeRequest(found.method.requestType, call.request);
      try {
        const response = await handlers[found.key]?.(request as never, call);
        return found.method.responseType.encode(response as never).finish();
      } catch (cause) {
        // Any node can answer these calls, so a hint to go elsewhere would be of no use.
        if (!(cause instanceof NotLeaderError)) throw cause;
        throw new TallystickError("Unavailable", "A leader changed during the call. Try again.", { cause });
      }
    },
  };
}

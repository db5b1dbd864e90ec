import { fileURLToPath } from "node:url";
import { type Server, type ServerDuplexStream, status } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";
import { messageOf } from "../../core/errors.js";
import { type Authenticator, authorize } from "./authentication.js";
import { bearerToken } from "./client-call.js";

const PROTO_FILES = ["session", "vault", "tenant", "cluster", "backup"].map((name) => `tallystick/v1/${name}.proto`);

type Stream = ServerDuplexStream<unknown, unknown>;

/** Reflection, for holders of a cluster token. */
export function addReflection(server: Server, authenticator: Authenticator): void {
  const root = fileURLToPath(new URL("proto", import.meta.resolve("tallystick/package.json")));
  const definition = loadSync(PROTO_FILES, { includeDirs: [root], keepCase: true });
  const admit = async (stream: Stream) => {
    const token = bearerToken(stream.metadata.get("authorization")[0]);
    const call = { method: "Reflection", token, adminCertificate: false };
    const credential = authenticator.identify(call) ?? (await authenticator.identifyAfresh(call));
    authorize(credential, call.method, { scope: "cluster", role: "reader", effect: "read" });
  };
  const guarded = (handle: (stream: Stream) => void) => (stream: Stream) =>
    admit(stream).then(
      () => handle(stream),
      (error) => stream.emit("error", { code: status.UNAUTHENTICATED, details: messageOf(error) }),
    );
  new ReflectionService(definition).addToServer({
    addService(service, handlers) {
      const entries = Object.entries(handlers as Record<string, (stream: Stream) => void>);
      server.addService(service, Object.fromEntries(entries.map(([name, handle]) => [name, guarded(handle)])));
    },
  });
}

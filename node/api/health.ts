import type { Server } from "@grpc/grpc-js";
import { HealthImplementation } from "grpc-health-check";
import type { Member } from "../directory/member-contract.js";
import { METHODS } from "./methods.js";

const MAX_HEALTH_REQUEST_BYTES = 1024;
const HEALTH_INTERVAL_MS = 250;

/** The standard health service: SERVING means what /readyz means. */
export function addHealth(server: Server, member: Member): () => void {
  const services = ["", ...new Set([...METHODS.values()].map(({ path }) => path.split("/")[1] ?? ""))];
  const health = new HealthImplementation();
  let reported: boolean | undefined;
  const report = (ready: boolean) => {
    if (ready !== reported) for (const name of services) health.setStatus(name, ready ? "SERVING" : "NOT_SERVING");
    reported = ready;
  };
  report(false);
  // It needs no token, and a watch holds on to the name that it was given.
  health.addToServer({
    addService(service, handlers) {
      const bounded = Object.entries(service).map(([name, method]) => {
        const requestDeserialize = (bytes: Buffer) => {
          if (bytes.length > MAX_HEALTH_REQUEST_BYTES) throw new RangeError("No service has so long a name.");
          return method.requestDeserialize(bytes);
        };
        return [name, { ...method, requestDeserialize }];
      });
      server.addService(Object.fromEntries(bounded), handlers);
    },
  });
  const timer = setInterval(() => report(member.whyNotReady() === undefined), HEALTH_INTERVAL_MS).unref();
  return () => {
    clearInterval(timer);
    report(false);
  };
}

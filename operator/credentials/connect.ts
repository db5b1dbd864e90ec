import { isIPv6 } from "node:net";
import { Client } from "../../sdk/index.js";
import type { Stored } from "../kube/objects.js";
import { LEDGER_PORT } from "../manifests/names.js";
import type { Credentials } from "./credentials.js";

export type Admin = Client["admin"];

/** Dials the pod's address and not its name, which DNS may go on denying for half a minute after the pod starts. */
export function connectToPod(pod: Stored<"Pod">, { token, tls }: Credentials): Promise<Client> {
  const address = pod.status?.podIP ?? "";
  const { name, namespace } = pod.metadata;
  return Client.connect({
    hosts: [`${isIPv6(address) ? `[${address}]` : address}:${LEDGER_PORT}`],
    token,
    tls: { ...tls, serverName: `${name}.${pod.spec?.subdomain}.${namespace}.svc` },
    timeoutMs: 5_000,
    retry: false,
  });
}

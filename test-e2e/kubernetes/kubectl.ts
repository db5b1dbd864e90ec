import { expect } from "vitest";
import type { Kind, Stored } from "../../operator/kube/objects.js";
import { run, until } from "./commands.js";

export const NAMESPACE = "ledgers";
export const OPERATOR_NAMESPACE = "tallystick-system";

/** A later `--namespace` wins. */
export function kubectl(...args: string[]): Promise<string> {
  return run("kubectl", ["--namespace", NAMESPACE, ...args]);
}

export function apply(objects: object[], ...flags: string[]): Promise<string> {
  const list = JSON.stringify({ apiVersion: "v1", kind: "List", items: objects });
  return run("kubectl", ["--namespace", NAMESPACE, "apply", "--filename", "-", ...flags], list);
}

export function patch(target: string, change: object, ...flags: string[]): Promise<string> {
  return kubectl("patch", target, "--type", "merge", "--patch", JSON.stringify(change), ...flags);
}

export async function get<K extends Kind>(kind: K, name: string, ...flags: string[]): Promise<Stored<K>> {
  return JSON.parse(await kubectl("get", kind, name, "--output", "json", ...flags));
}

export async function list<K extends Kind>(kind: K, selector = "", ...flags: string[]): Promise<Stored<K>[]> {
  return JSON.parse(await kubectl("get", kind, "--selector", selector, "--output", "json", ...flags)).items;
}

export async function names(kind: Kind, selector: string): Promise<string[]> {
  return (await list(kind, selector)).map(({ metadata }) => metadata.name);
}

export async function secretValue(name: string, key: string): Promise<string> {
  return Buffer.from((await get("Secret", name)).data![key]!, "base64").toString();
}

export function waitFor(condition: string, ...targets: string[]): Promise<string> {
  return kubectl("wait", `--for=${condition}`, "--timeout=300s", ...targets);
}

/** Waits for a condition of a LedgerCluster's present spec, and resolves to its message. */
export function untilCondition(
  cluster: string,
  type: string,
  status: "True" | "False",
  reason?: string,
): Promise<string> {
  return until(async () => {
    const object = await get("LedgerCluster", cluster);
    const condition = object.status?.conditions?.find((entry) => entry.type === type);
    expect(condition).toMatchObject({
      status,
      observedGeneration: object.metadata.generation,
      ...(reason && { reason }),
    });
    return condition!.message;
  });
}

/** All that helps to explain a failure. */
export async function diagnose(): Promise<string> {
  const quietly = (...args: string[]) => kubectl(...args).catch(String);
  const sections = await Promise.all([
    quietly("get", "pods,pvc,tallystick", "--output", "wide"),
    quietly("get", "ledgerclusters,ledgerbackups", "--output", "jsonpath={range .items[*]}{.status}{'\\n'}{end}"),
    quietly("logs", "--namespace", OPERATOR_NAMESPACE, "--selector", "app.kubernetes.io/name", "--tail", "40"),
    quietly("logs", "--selector", "tallystick.dev/cluster", "--prefix", "--tail", "25", "--ignore-errors"),
    quietly("logs", "client", "--tail", "5"),
  ]);
  return sections.join("\n");
}

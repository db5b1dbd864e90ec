import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { until } from "./commands.js";
import { REGION_LABEL, toolPod } from "./installation.js";
import { apply, get, kubectl, list, patch, untilCondition, waitFor } from "./kubectl.js";

const SCHEMA = "type document {\n  relation viewer: user\n  permission view = viewer\n}\n";

export const LEDGER_PODS = "tallystick.dev/cluster=ledger";
export const EU = { name: "eu", replicas: 3 };
export const US = { name: "us", replicas: 1 };

export function resource(kind: string, name: string, spec: object): object {
  return { apiVersion: "tallystick.dev/v1alpha1", kind, metadata: { name }, spec };
}

export function region(name: string, label: string): object {
  const s3 = { bucket: "backups", prefix: name, region: label, endpoint: "http://s3:9000", credentialsSecret: "s3" };
  return resource("Region", name, { nodeSelector: { [REGION_LABEL]: label }, backup: { s3 } });
}

export function ledgerCluster(name: string, spec: object = {}): object {
  // All the nodes may share two cores, and a starved node must not be taken for a dead one.
  const podTemplate = { spec: { env: [{ name: "TALLYSTICK_ELECTION_TIMEOUT_MS", value: "2000" }] } };
  return resource("LedgerCluster", name, { regions: [EU, US], storage: { size: "1Gi" }, podTemplate, ...spec });
}

export function changeLedger(spec: object): Promise<string> {
  return patch("ledgercluster/ledger", { spec });
}

export async function pauseLedger(spec: object = {}): Promise<void> {
  await changeLedger({ paused: true, ...spec });
  await untilCondition("ledger", "Progressing", "False", "Paused");
}

export async function ledgerStatus(name = "ledger") {
  return (await get("LedgerCluster", name)).status!;
}

/** The status from a read in which it says Ready. Any other read may fall on an election. */
export function readyStatus() {
  return until(async () => {
    const status = await ledgerStatus();
    expect(status.conditions).toContainEqual(expect.objectContaining({ type: "Ready", status: "True" }));
    return status;
  });
}

export async function podUids(): Promise<Record<string, string>> {
  return Object.fromEntries((await list("Pod", LEDGER_PODS)).map(({ metadata }) => [metadata.name, metadata.uid]));
}

export async function nodeOf(pod: string): Promise<string> {
  return (await get("Pod", pod)).spec!.nodeName!;
}

/** Runs the CLI in the client's pod, which reaches the ledger through its Service. */
export function tallystick(...args: string[]): Promise<string> {
  return kubectl("exec", "client", "--", "tallystick", ...args);
}

/** Starts a pod that holds a cluster's admin Secret, with the given command. */
export async function startClient(cluster: string, command: string[]): Promise<void> {
  const secretName = `${cluster}-admin`;
  const script = readFileSync(new URL("writer.mjs", import.meta.url), "utf8");
  const container = {
    command,
    env: [
      { name: "TALLYSTICK_HOST", value: `${cluster}-eu:50051` },
      { name: "TALLYSTICK_TOKEN", valueFrom: { secretKeyRef: { name: secretName, key: "token" } } },
      { name: "TALLYSTICK_CA", value: "/client/ca.crt" },
      { name: "TALLYSTICK_TIMEOUT_MS", value: "60000" },
      { name: "XDG_STATE_HOME", value: "/tmp" },
    ],
    volumeMounts: [{ name: "client", mountPath: "/client" }],
  };
  const sources = [{ secret: { name: secretName } }, { configMap: { name: "client" } }];
  await kubectl("delete", "pod", "client", "--ignore-not-found");
  await apply([
    {
      apiVersion: "v1",
      kind: "ConfigMap",
      metadata: { name: "client" },
      data: { "writer.mjs": script, "schema.ipl": SCHEMA },
    },
    toolPod("client", container, [{ name: "client", projected: { sources } }]),
  ]);
  await waitFor("condition=Ready", "pod/client");
}

export async function startWriter(): Promise<void> {
  await startClient("ledger", [
    "sh",
    "-ec",
    "tallystick schema deploy /client/schema.ipl; exec node /client/writer.mjs",
  ]);
}

export async function acknowledgedWrites(): Promise<string[]> {
  const log = await kubectl("logs", "client");
  expect(log.match(/^wrong.*/gm)).toBeNull();
  return [...log.matchAll(/^acknowledged (\d+)/gm)].map((match) => `document:${match[1]}`);
}

export async function expectWritesToSucceed(): Promise<string[]> {
  const before = (await acknowledgedWrites()).length;
  return until(async () => {
    const acknowledged = await acknowledgedWrites();
    expect(acknowledged.length).toBeGreaterThan(before + 2);
    return acknowledged;
  });
}

export async function missingFromLedger(resources: string[]): Promise<string[]> {
  const exported = await until(() => tallystick("export", "--format", "csv"));
  const stored = new Set(exported.split(/\r?\n/).map((line) => line.split(",")[0]));
  return resources.filter((resource) => !stored.has(resource));
}

/** How every scenario ends: the ledger is ready, takes writes, and has every write that it ever acknowledged. */
export async function expectRecovery(): Promise<void> {
  await until(async () => {
    const pods = await list("Pod", LEDGER_PODS);
    expect(pods.filter((pod) => pod.metadata.deletionTimestamp || !pod.status?.containerStatuses?.[0]?.ready)).toEqual(
      [],
    );
  });
  await untilCondition("ledger", "Ready", "True");
  expect(await missingFromLedger(await expectWritesToSucceed())).toEqual([]);
}

export async function memberIds(): Promise<Record<string, string>> {
  const { nodes } = JSON.parse(await tallystick("cluster", "status", "--json")) as {
    nodes: { id: string; address: string }[];
  };
  return Object.fromEntries(nodes.map(({ id, address }) => [id, address.split(".")[0]!]));
}

export async function eventMessages(...reasons: string[]): Promise<string[]> {
  const events = await list("Event", "", "--field-selector", "involvedObject.kind=LedgerCluster");
  return events.filter((event) => reasons.includes(event.reason!)).map((event) => event.message!);
}

/** Waits until the operator has tried a step. A call that loses its answer is reported as failed, yet may have worked. */
export async function untilStep(reason: string, pattern: RegExp): Promise<void> {
  await until(async () =>
    expect(await eventMessages(reason, `${reason}Failed`)).toContainEqual(expect.stringMatching(pattern)),
  );
}

import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { checker } from "../checkers/build.js";
import { run, until } from "./commands.js";
import { apply, kubectl, list, NAMESPACE, OPERATOR_NAMESPACE, waitFor } from "./kubectl.js";
import { IMAGE, REPOSITORY } from "./platform.js";

export const CHART = "charts/tallystick-operator";
export const REGION_LABEL = "topology.kubernetes.io/region";
/** The node that no scenario disturbs. The operator, the client and the bucket run on it. */
const CALM_NODE = { [REGION_LABEL]: "us-east-1" };

export async function installOperator(...flags: string[]): Promise<void> {
  const labels = { "pod-security.kubernetes.io/enforce": "restricted" };
  await apply(
    [NAMESPACE, OPERATOR_NAMESPACE].map((name) => ({
      apiVersion: "v1",
      kind: "Namespace",
      metadata: { name, labels },
    })),
  );
  await run("helm", [
    ...["upgrade", "--install", "tallystick", CHART, "--namespace", OPERATOR_NAMESPACE, "--wait", "--timeout", "5m"],
    ...["--set", `image.repository=${REPOSITORY},image.tag=dev,dashboards.enabled=true`],
    ...["--set-json", `nodeSelector=${JSON.stringify(CALM_NODE)}`, ...flags],
  ]);
}

/** The operator abandons whatever it is doing, and its successor remembers nothing of it. */
export function killOperator(): Promise<string> {
  return kubectl("delete", "pods", "--namespace", OPERATOR_NAMESPACE, "--all", "--grace-period=1");
}

/** Waits until the operator has looked at a cluster twice more, so that what it has not done by then it chose not to. */
export async function awaitReconciles(): Promise<void> {
  const count = async () => {
    const [pod] = await list("Pod", "", "--namespace", OPERATOR_NAMESPACE);
    const path = `/api/v1/namespaces/${OPERATOR_NAMESPACE}/pods/${pod!.metadata.name}:8080/proxy/metrics`;
    const metrics = await run("kubectl", ["get", "--raw", path]);
    return Number(/reconciles_total{controller="cluster",result="success"} (\d+)/.exec(metrics)![1]);
  };
  const before = await until(count);
  await until(async () => {
    // Any change to a Region wakes the clusters of its namespace.
    await kubectl("annotate", "region/eu", "--overwrite", `woken=${Date.now()}`);
    expect(await count()).toBeGreaterThanOrEqual(before + 3);
  });
}

/** A pod of our image that passes the `restricted` level. */
export function toolPod(name: string, container: object, volumes: object[] = []): object {
  const securityContext = { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } };
  return {
    apiVersion: "v1",
    kind: "Pod",
    metadata: { name, labels: { tool: name } },
    spec: {
      nodeSelector: CALM_NODE,
      terminationGracePeriodSeconds: 1,
      securityContext: { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } },
      containers: [{ name, image: IMAGE, securityContext, ...container }],
      volumes,
    },
  };
}

/** An S3 server in a pod. Its program is copied in, since the cluster can pull no image. */
export async function installBucket(): Promise<void> {
  const server = "/tmp/s3 -backend memory -host $POD_IP:9000 -initialbucket backups";
  const credentials = { AWS_ACCESS_KEY_ID: "test", AWS_SECRET_ACCESS_KEY: "test" };
  await apply([
    toolPod("s3", {
      command: ["sh", "-c", `until [ -x /tmp/s3 ]; do sleep 0.2; done; exec ${server}`],
      env: [{ name: "POD_IP", valueFrom: { fieldRef: { fieldPath: "status.podIP" } } }],
    }),
    {
      apiVersion: "v1",
      kind: "Service",
      metadata: { name: "s3" },
      spec: { selector: { tool: "s3" }, ports: [{ port: 9000 }] },
    },
    { apiVersion: "v1", kind: "Secret", metadata: { name: "s3" }, stringData: credentials },
  ]);
  await waitFor("condition=Ready", "pod/s3");
  const receive = "base64 -d >/tmp/part && chmod +x /tmp/part && mv /tmp/part /tmp/s3";
  await run(
    "kubectl",
    ["--namespace", NAMESPACE, "exec", "-i", "s3", "--", "sh", "-c", receive],
    readFileSync(checker("s3"), "base64"),
  );
}

export async function bucketKeys(): Promise<string[]> {
  const listing = await run("kubectl", [
    "get",
    "--raw",
    `/api/v1/namespaces/${NAMESPACE}/services/s3:9000/proxy/backups`,
  ]);
  return [...listing.matchAll(/<Key>(.*?)<\/Key>/g)].map((match) => match[1]!);
}

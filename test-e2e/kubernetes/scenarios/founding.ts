import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { runCli } from "../../support/cli.js";
import { run, serve, until } from "../commands.js";
import { awaitReconciles, killOperator, REGION_LABEL } from "../installation.js";
import {
  apply,
  get,
  kubectl,
  list,
  NAMESPACE,
  OPERATOR_NAMESPACE,
  patch,
  secretValue,
  untilCondition,
  waitFor,
} from "../kubectl.js";
import { expectRecovery, LEDGER_PODS, ledgerCluster, readyStatus, region, startWriter, tallystick } from "../ledger.js";

const KEPT_BY_THE_OPERATOR =
  /resource="(ledgerclusters|statefulsets|services|secrets|poddisruptionbudgets|networkpolicies|persistentvolumeclaims)"/;

/** The API server's own count, which includes writes that changed nothing. */
async function writeRequests(): Promise<string[]> {
  const lines = (await run("kubectl", ["get", "--raw", "/metrics"])).split("\n");
  const isWrite = (line: string) => line.startsWith("apiserver_request_total") && !/verb="(GET|LIST|WATCH)"/.test(line);
  return lines.filter((line) => isWrite(line) && KEPT_BY_THE_OPERATOR.test(line));
}

export function founding(): void {
  it("says which Region is missing, then founds one ledger over two regions though the operator is killed", async () => {
    await apply([region("eu", "eu-west-1"), ledgerCluster("ledger")]);
    expect(await untilCondition("ledger", "Ready", "False", "RegionNotFound")).toContain("Region us");
    await apply([region("us", "us-east-1")]);
    await waitFor("jsonpath={.status.founder}=ledger-eu-0", "ledgercluster/ledger");
    await killOperator();
    await waitFor("condition=Ready", "ledgercluster/ledger", "region/eu", "region/us");
    expect(await readyStatus()).toMatchObject({
      readyNodes: "4/4",
      regions: [
        { name: "eu", voters: ["ledger-eu-0", "ledger-eu-1", "ledger-eu-2"], learners: [], leader: expect.any(String) },
        { name: "us", voters: ["ledger-us-0"], learners: [], leader: "ledger-us-0" },
      ],
    });
    await until(async () =>
      expect(await kubectl("get", "ledgerclusters")).toMatch(/ledger +True +4\/4 +Settled +True/),
    );
    await startWriter();
    await expectRecovery();
  });

  it("runs each pod on a node of its region, with that region's key and no other", async () => {
    const nodes = await list("Node");
    const placement = (await list("Pod", LEDGER_PODS)).map(({ metadata, spec }) => [
      metadata.name,
      nodes.find((node) => node.metadata.name === spec!.nodeName)!.metadata.labels![REGION_LABEL],
      spec!.volumes!.flatMap((volume) => volume.secret?.secretName ?? []).join(" "),
    ]);
    expect(placement).toEqual([
      ...[0, 1, 2].map((ordinal) => [`ledger-eu-${ordinal}`, "eu-west-1", "ledger-eu-tls ledger-eu-keys"]),
      ["ledger-us-0", "us-east-1", "ledger-us-tls ledger-us-keys"],
    ]);
    expect((await get("Secret", "ledger-eu-keys")).data).not.toEqual((await get("Secret", "ledger-us-keys")).data);
  });

  it("stores a NetworkPolicy that names its sources, and budgets that keep each quorum", async () => {
    const { spec } = await get("NetworkPolicy", "ledger-eu");
    expect(spec!.ingress![0]).toMatchObject({ ports: [{ port: 50051 }], from: [{ podSelector: {} }, {}] });
    await until(async () => {
      const budgets = await list("PodDisruptionBudget");
      expect(budgets.map(({ spec, status }) => [spec!.minAvailable, status!.disruptionsAllowed])).toEqual([
        [2, 1],
        [1, 0],
      ]);
    });
  });

  it("writes and verifies a check through the Service and through a port-forward", async () => {
    await tallystick("write", "document:service", "viewer", "user:alice");
    expect(await tallystick("check", "user:alice", "view", "document:service")).toMatch(/allowed/i);

    const directory = mkdtempSync(join(tmpdir(), "tallystick-e2e-"));
    onTestFinished(() => rmSync(directory, { recursive: true }));
    writeFileSync(join(directory, "ca.crt"), await secretValue("ledger-admin", "ca.crt"));
    // A follower, which has to forward, since the leader's own address cannot be reached from here.
    const { voters, leader } = (await readyStatus()).regions![0]!;
    for (const target of ["service/ledger-eu", `pod/${voters.find((pod) => pod !== leader)}`]) {
      const forward = ["--namespace", NAMESPACE, "port-forward", "--address", "127.0.0.1", target, ":50051"];
      const { found: host, child } = await serve("kubectl", forward, /Forwarding from (\S+) /);
      onTestFinished(() => void child.kill());
      const env = {
        TALLYSTICK_HOST: host,
        TALLYSTICK_TOKEN: await secretValue("ledger-admin", "token"),
        TALLYSTICK_CA: join(directory, "ca.crt"),
        TALLYSTICK_TIMEOUT_MS: "60000",
        XDG_STATE_HOME: directory,
      };
      expect(await runCli(["write", `document:${target}`, "viewer", "user:bob"], { env })).toMatchObject({ code: 0 });
      expect(await runCli(["check", "user:bob", "view", `document:${target}`], { env })).toMatchObject({ code: 0 });
      expect(await runCli(["check", "user:eve", "view", `document:${target}`], { env })).toMatchObject({ code: 1 });
    }
  });

  it("makes no API write for a settled cluster, even as a new operator", async () => {
    // An election changes the status, and a busy machine may cause one. An operator that writes idly never passes.
    await until(async () => {
      const before = await writeRequests();
      expect(before.length).toBeGreaterThan(5);
      await killOperator();
      await awaitReconciles();
      expect(await writeRequests()).toEqual(before);
    });
  });

  it("puts back an object that was deleted or edited", async () => {
    await kubectl("delete", "networkpolicy", "ledger-us");
    await kubectl("set", "selector", "service/ledger-us", "tallystick.dev/cluster=other");
    await until(() => get("NetworkPolicy", "ledger-us"));
    await until(async () =>
      expect((await get("Service", "ledger-us")).spec!.selector).toMatchObject({ "tallystick.dev/cluster": "ledger" }),
    );
  });

  it("stops an operator that has lost its lease, and takes over a lease whose holder has died", async () => {
    const inSystem = ["--namespace", OPERATOR_NAMESPACE];
    const restarts = async () => (await list("Pod", "", ...inSystem))[0]!.status!.containerStatuses![0]!.restartCount;
    const before = await restarts();
    await patch(
      "lease/tallystick-operator",
      { spec: { holderIdentity: "dead", leaseDurationSeconds: 15 } },
      ...inSystem,
    );
    await until(async () => expect(await restarts()).toBeGreaterThan(before));
    await awaitReconciles();
    expect((await get("Lease", "tallystick-operator", ...inSystem)).spec!.holderIdentity).toMatch(
      /^tallystick-operator-/,
    );
  });

  it("lets the operator neither list Secrets nor enter or create pods", async () => {
    const account = `system:serviceaccount:${OPERATOR_NAMESPACE}:tallystick-operator`;
    const may = (...what: string[]) =>
      kubectl("auth", "can-i", "--as", account, ...what).then(
        () => true,
        () => false,
      );
    const asked = [
      ["delete", "pods"],
      ["list", "secrets"],
      ["create", "pods"],
      ["create", "pods", "--subresource=exec"],
      ["patch", "nodes"],
    ];
    expect(await Promise.all(asked.map((what) => may(...what)))).toEqual([true, false, false, false, false]);
  });
}

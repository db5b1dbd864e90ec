import { expect, it } from "vitest";
import { run, until } from "../commands.js";
import { apply, get, kubectl, NAMESPACE, names, OPERATOR_NAMESPACE, untilCondition } from "../kubectl.js";
import { expectRecovery, LEDGER_PODS, ledgerCluster, ledgerStatus, memberIds } from "../ledger.js";

export function deletion(): void {
  it("keeps the volumes and keys of a deleted cluster, and has its data back when it is applied again", async () => {
    const [{ spec }, members, { clusterId }] = await Promise.all([
      get("LedgerCluster", "ledger"),
      memberIds(),
      ledgerStatus(),
    ]);
    await kubectl("delete", "ledgercluster", "ledger");
    await until(async () => expect(await names("Pod", LEDGER_PODS)).toEqual([]));
    expect(await names("PersistentVolumeClaim", LEDGER_PODS)).toHaveLength(4);

    const { data } = await get("Secret", "ledger-us-keys");
    await kubectl("delete", "secret", "ledger-us-keys");
    await apply([ledgerCluster("ledger", spec)]);
    expect(await untilCondition("ledger", "Ready", "False", "SecretMissing")).toContain("ledger-us-keys");

    await apply([{ apiVersion: "v1", kind: "Secret", metadata: { name: "ledger-us-keys" }, data }]);
    await expectRecovery();
    expect((await ledgerStatus()).clusterId).toBe(clusterId);
    expect(await memberIds()).toEqual(members);
  });
}

export function removal(): void {
  it("lets a namespace with a ledger in it be deleted after the operator is uninstalled", async () => {
    expect(await names("LedgerCluster", "")).not.toEqual([]);
    await run("helm", ["uninstall", "tallystick", "--namespace", OPERATOR_NAMESPACE, "--wait"]);
    expect(await kubectl("delete", "namespace", NAMESPACE, "--timeout", "240s")).toContain("deleted");
  });
}

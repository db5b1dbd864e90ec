import { expect, it } from "vitest";
import { run, until } from "../commands.js";
import { bucketKeys, killOperator } from "../installation.js";
import { apply, get, kubectl, list, NAMESPACE, untilCondition, waitFor } from "../kubectl.js";
import {
  acknowledgedWrites,
  changeLedger,
  EU,
  eventMessages,
  LEDGER_PODS,
  ledgerCluster,
  ledgerStatus,
  missingFromLedger,
  resource,
  startClient,
  tallystick,
  US,
} from "../ledger.js";

export async function backUp(cluster: string, name: string): Promise<void> {
  await apply([resource("LedgerBackup", name, { cluster })]);
  await until(async () => {
    const { status } = await get("LedgerBackup", name);
    expect(status?.conditions?.some((condition) => condition.status === "True")).toBe(true);
  });
  expect((await get("LedgerBackup", name)).status!.conditions![0]).toMatchObject({ type: "Complete", status: "True" });
}

export function backups(): void {
  it("backs each region up to its own destination, on demand", async () => {
    await kubectl("delete", "ledgerbackups", "--all");
    await apply([resource("LedgerBackup", "on-demand", { cluster: "ledger" })]);
    await waitFor("jsonpath={.status.startedAt}", "ledgerbackup/on-demand");
    await killOperator();
    await waitFor("condition=Complete", "ledgerbackup/on-demand");
    const { regions } = (await get("LedgerBackup", "on-demand")).status!;
    expect(regions!.map(({ name, bytes }) => [name, bytes! > 0])).toEqual([
      ["eu", true],
      ["us", true],
    ]);
    const folders = (await bucketKeys()).filter((key) => key.includes("on-demand")).map((key) => key.split("/")[0]);
    expect([...new Set(folders)]).toEqual(["eu", "us"]);
    await until(async () => expect((await ledgerStatus()).lastBackup?.name).toBe("on-demand"));
  });

  it("backs up on a schedule, and deletes the scheduled backups that it need not keep", async () => {
    await changeLedger({ backup: { schedule: "* * * * *", keep: 1 } });
    const expired = await until(async () => /backup (\S+)\.$/.exec((await eventMessages("BackupExpired"))[0]!)![1]!);
    await changeLedger({ backup: null });
    const kept = (await list("LedgerBackup")).map(({ metadata }) => metadata.name);
    expect(kept).toContain("on-demand");
    expect(kept).not.toContain(expired);
    const keys = (await bucketKeys()).join("\n");
    expect(keys).not.toContain(expired);
    expect(keys).toContain(kept[0]);
  });
}

export function restoration(): void {
  it("restores a backup after the cluster and its volumes are deleted, and an old receipt still verifies", async () => {
    await tallystick("check", "user:alice", "view", "document:service", "--receipt", "/tmp/receipt.json");
    const receipt = await kubectl("exec", "client", "--", "cat", "/tmp/receipt.json");
    await tallystick("org", "create", "overseas", "--region", "us");
    await tallystick("vault", "create", "ships", "--org", "overseas");
    const written = await acknowledgedWrites();
    await backUp("ledger", "last");

    await kubectl("delete", "ledgercluster/ledger", "pod/client");
    await kubectl("delete", "pvc", "--selector", LEDGER_PODS);
    const restored = (keySecrets: object) =>
      ledgerCluster("restored", { regions: [{ ...EU, replicas: 2 }, US], restoreFrom: { backup: "last", keySecrets } });
    await apply([restored({ eu: "ledger-us-keys" })]);
    // The first try may fail for another reason, such as a pod that is still starting.
    await until(async () =>
      expect(await untilCondition("restored", "Ready", "False", "FoundingFailed")).toMatch(/master key/),
    );

    await apply([restored({ eu: "ledger-eu-keys" })]);
    await until(async () =>
      expect((await get("Secret", "restored-eu-keys")).data).toMatchObject(
        (await get("Secret", "ledger-eu-keys")).data!,
      ),
    );
    // The kubelet refreshes a Secret's files about once a minute, or when its pod changes.
    await kubectl("annotate", "pods", "--selector", "tallystick.dev/cluster=restored", "woken=true");
    await killOperator();
    await untilCondition("restored", "Ready", "True");

    await startClient("restored", ["sleep", "infinity"]);
    expect(await missingFromLedger([...written, "document:never-written"])).toEqual(["document:never-written"]);
    expect(await tallystick("vault", "list", "--org", "overseas")).toContain("ships");
    const verify = 'cat >/tmp/receipt.json && tallystick verify /tmp/receipt.json --key "$(tallystick vault key)"';
    await run("kubectl", ["--namespace", NAMESPACE, "exec", "-i", "client", "--", "sh", "-ec", verify], receipt);
    await tallystick("write", "document:after", "viewer", "user:alice");
    await tallystick("audit");
  });
}

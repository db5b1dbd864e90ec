import { expect, it } from "vitest";
import { run, until } from "../commands.js";
import { REGION_LABEL } from "../installation.js";
import { get, kubectl, NAMESPACE, untilCondition, waitFor } from "../kubectl.js";
import {
  changeLedger,
  expectRecovery,
  expectWritesToSucceed,
  LEDGER_PODS,
  memberIds,
  nodeOf,
  pauseLedger,
  podUids,
  readyStatus,
} from "../ledger.js";
import type { Platform } from "../platform.js";
import { expectReplacement } from "./membership.js";

async function leader(): Promise<string> {
  return (await readyStatus()).regions![0]!.leader!;
}

export function disruptions(platform: Platform): void {
  it("recovers when every pod is deleted at once", async () => {
    const [members, before] = await Promise.all([memberIds(), podUids()]);
    await kubectl("delete", "pods", "--selector", LEDGER_PODS, "--grace-period=1", "--wait=false");
    await until(async () =>
      expect(Object.values(await podUids()).filter((uid) => !Object.values(before).includes(uid))).toHaveLength(4),
    );
    await expectRecovery();
    expect(await memberIds()).toEqual(members);
  });

  it("lets the leader's node be drained, and refuses a second eviction that would cost the quorum", async () => {
    const members = await memberIds();
    const pod = await leader();
    const node = await nodeOf(pod);
    await kubectl("drain", node, "--ignore-daemonsets", "--delete-emptydir-data", "--timeout", "240s");
    await expectWritesToSucceed();

    const name = pod === "ledger-eu-0" ? "ledger-eu-1" : "ledger-eu-0";
    // The budget lets any unready pod go, and a probe may still remember the election.
    await waitFor("condition=Ready", `pod/${name}`);
    const eviction = JSON.stringify({ apiVersion: "policy/v1", kind: "Eviction", metadata: { name } });
    const path = `/api/v1/namespaces/${NAMESPACE}/pods/${name}/eviction`;
    await expect(run("kubectl", ["create", "--raw", path, "--filename", "-"], eviction)).rejects.toThrow(
      "disruption budget",
    );

    await kubectl("uncordon", node);
    await expectRecovery();
    expect(await memberIds()).toEqual(members);
  });

  it("keeps writing when the leader's node loses power, and does not take the silent member for a lost one", async () => {
    const members = await memberIds();
    const node = await nodeOf(await leader());
    await platform.cutPower(node);
    await untilCondition("ledger", "Ready", "False");
    await expectWritesToSucceed();
    await untilCondition("ledger", "Available", "True");

    await platform.restorePower(node);
    await expectRecovery();
    expect(await memberIds()).toEqual(members);
  });

  it("moves a member whose pod restarted and cannot return to its volume on a relabelled node", async () => {
    const [members, node] = await Promise.all([memberIds(), nodeOf("ledger-eu-2")]);
    await pauseLedger();
    await kubectl("label", "node", node, "--overwrite", `${REGION_LABEL}=elsewhere`);
    await kubectl("delete", "pod", "ledger-eu-2", "--wait=false");
    await untilCondition("ledger", "Ready", "False");
    await until(async () =>
      expect((await get("Pod", "ledger-eu-2")).status!.conditions).toMatchObject([{ reason: "Unschedulable" }]),
    );
    await untilCondition("ledger", "ResidencyCompliant", "False");

    await changeLedger({ paused: false });
    await expectReplacement("ledger-eu-2", members);
    await kubectl("label", "node", node, "--overwrite", `${REGION_LABEL}=eu-west-1`);
  });
}

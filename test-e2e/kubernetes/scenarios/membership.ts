import { expect, it } from "vitest";
import { until } from "../commands.js";
import { killOperator, REGION_LABEL } from "../installation.js";
import { apply, get, kubectl, names, untilCondition, waitFor } from "../kubectl.js";
import {
  changeLedger,
  EU,
  expectRecovery,
  ledgerStatus,
  memberIds,
  nodeOf,
  pauseLedger,
  podUids,
  readyStatus,
  region,
  tallystick,
  US,
  untilStep,
} from "../ledger.js";

const PODS = ["ledger-eu-0", "ledger-eu-1", "ledger-eu-2", "ledger-us-0"];

/** Waits until the pod's member is a new one, and the others are as they were. */
export async function expectReplacement(pod: string, before: Record<string, string>): Promise<void> {
  await until(async () => {
    const after = await memberIds();
    expect(Object.values(after).sort()).toEqual(PODS);
    expect(
      Object.keys(before)
        .filter((id) => !(id in after))
        .map((id) => before[id]),
    ).toEqual([pod]);
  });
  await untilCondition("ledger", "ResidencyCompliant", "True");
  await expectRecovery();
}

export function membership(): void {
  it("scales up by promoting a learner, and down by removing the member, the pod and then the claim", async () => {
    const untouched = await podUids();
    await changeLedger({ regions: [{ ...EU, replicas: 4 }, US] });
    await untilStep("ScalingUp", /eu to 4/);
    await killOperator();
    await expectRecovery();
    expect((await readyStatus()).regions![0]!.voters).toHaveLength(4);

    await changeLedger({ regions: [EU, US] });
    await untilStep("ScalingDown", /Removing ledger-eu-3/);
    await killOperator();
    await expectRecovery();
    expect(Object.values(await memberIds()).sort()).toEqual(PODS);
    expect(await names("PersistentVolumeClaim", "")).toEqual(PODS.map((pod) => `data-${pod}`));
    expect(await podUids()).toEqual(untouched);
  });

  it("adds a region, refuses to drop it while it holds a vault, and drops it once it is empty", async () => {
    const untouched = await podUids();
    await apply([region("third", "us-east-1")]);
    await changeLedger({ regions: [EU, US, { name: "third", replicas: 1, shards: 2 }] });
    await until(() => get("Pod", "ledger-third-0"));
    await killOperator();
    await untilCondition("ledger", "Ready", "True");
    expect(JSON.parse(await tallystick("region", "list", "--json"))).toContainEqual(
      expect.objectContaining({ name: "third", shards: 2 }),
    );
    await tallystick("org", "create", "acme", "--region", "third");
    await tallystick("vault", "create", "files", "--org", "acme");

    await changeLedger({ regions: [EU, US] });
    expect(await untilCondition("ledger", "Ready", "False", "RegionHoldsVaults")).toContain("org move");
    expect(await tallystick("vault", "list", "--org", "acme")).toContain("files");

    await kubectl("delete", "region", "third");
    await tallystick("vault", "delete", "files", "--org", "acme", "--yes");
    await tallystick("org", "delete", "acme", "--yes");
    await untilStep("RemovingRegion", /empty region third/);
    await killOperator();
    await untilCondition("ledger", "Ready", "True");
    await expectRecovery();
    const leftovers = await kubectl(
      "get",
      "sts,svc,pdb,netpol,pvc",
      "--selector",
      "tallystick.dev/region=third",
      "--output",
      "name",
    );
    expect(leftovers).toBe("");
    expect(await podUids()).toEqual(untouched);
  });

  it("replaces the founder when its volume is lost, and founds no second ledger", async () => {
    const [members, { clusterId }] = await Promise.all([memberIds(), ledgerStatus()]);
    await kubectl("delete", "pvc/data-ledger-eu-0", "pod/ledger-eu-0", "--wait=false", "--ignore-not-found");
    await untilStep("ReplacingMember", /ledger-eu-0 has lost its volume/);
    await killOperator();
    await expectReplacement("ledger-eu-0", members);
    expect((await ledgerStatus()).clusterId).toBe(clusterId);
  });

  it("reports a pod whose node was relabelled, and moves it back into its region", async () => {
    const [members, node] = await Promise.all([memberIds(), nodeOf("ledger-eu-1")]);
    await pauseLedger();
    await kubectl("label", "node", node, "--overwrite", `${REGION_LABEL}=elsewhere`);
    expect(await untilCondition("ledger", "ResidencyCompliant", "False")).toContain(
      "ledger-eu-1 or its volume is on a node outside eu",
    );

    await changeLedger({ paused: false });
    await untilStep("MovingMember", /ledger-eu-1/);
    await killOperator();
    await expectReplacement("ledger-eu-1", members);
    expect((await get("Node", await nodeOf("ledger-eu-1"))).metadata.labels![REGION_LABEL]).toBe("eu-west-1");
    await kubectl("label", "node", node, "--overwrite", `${REGION_LABEL}=eu-west-1`);
    await waitFor("jsonpath={.status.nodes}=3", "region/eu");
  });

  it("replaces a member whose claim alone is deleted, which spreads the pods again", async () => {
    const members = await memberIds();
    await kubectl("delete", "pvc/data-ledger-eu-1", "--wait=false");
    await expectReplacement("ledger-eu-1", members);
    expect(new Set(await Promise.all(PODS.map(nodeOf))).size).toBe(4);
  });
}

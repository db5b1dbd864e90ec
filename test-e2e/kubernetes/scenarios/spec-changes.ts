import { expect, it } from "vitest";
import { until } from "../commands.js";
import { awaitReconciles, killOperator } from "../installation.js";
import { get, list, patch, untilCondition } from "../kubectl.js";
import {
  changeLedger,
  EU,
  expectRecovery,
  expectWritesToSucceed,
  LEDGER_PODS,
  ledgerStatus,
  pauseLedger,
  podUids,
  US,
} from "../ledger.js";
import { NEXT_IMAGE, REPOSITORY } from "../platform.js";

async function podsRunning(image: string) {
  return (await list("Pod", LEDGER_PODS)).filter((pod) => pod.spec!.containers[0]!.image === image);
}

export function specChanges(): void {
  it("changes nothing while paused", async () => {
    await pauseLedger({ regions: [{ ...EU, replicas: 5 }, US] });
    await awaitReconciles();
    expect((await get("StatefulSet", "ledger-eu")).spec!.replicas).toBe(3);
    await changeLedger({ paused: false, regions: [EU, US] });
    await untilCondition("ledger", "Ready", "True");
  });

  it("stops a bad image at one pod, and recovers when it is reverted", async () => {
    const missing = `${REPOSITORY}:missing`;
    const before = await podUids();
    await changeLedger({ image: missing });
    await untilCondition("ledger", "Ready", "False", "PodStuck");
    await killOperator();
    await awaitReconciles();
    const stuck = await podsRunning(missing);
    expect(stuck).toHaveLength(1);
    await expectWritesToSucceed();

    await changeLedger({ image: null });
    await expectRecovery();
    expect(await podUids()).toEqual({ ...before, [stuck[0]!.metadata.name]: expect.any(String) });
  });

  it("upgrades one pod at a time, a follower first and the pod that cannot be spared last", async () => {
    const leader = async () => (await ledgerStatus()).regions![0]!.leader;
    const leaderBefore = await leader();
    await changeLedger({ image: NEXT_IMAGE });
    await untilCondition("ledger", "Ready", "False");
    const leaderDuring = await leader();
    await until(async () => expect(await podsRunning(NEXT_IMAGE)).not.toEqual([]));
    await killOperator();
    await untilCondition("ledger", "Ready", "True");
    await expectRecovery();

    const pods = (await podsRunning(NEXT_IMAGE)).sort((a, b) =>
      a.metadata.creationTimestamp.localeCompare(b.metadata.creationTimestamp),
    );
    expect(pods).toHaveLength(4);
    // An election may fall on either side of the operator's choice.
    expect([leaderBefore, leaderDuring]).not.toEqual([pods[0]!.metadata.name, pods[0]!.metadata.name]);
    expect(pods[3]!.metadata.name).toBe("ledger-us-0");
    for (const [index, pod] of pods.slice(1).entries()) {
      const predecessorStarted = pods[index]!.status!.containerStatuses![0]!.state!.running!.startedAt!;
      expect(Date.parse(pod.metadata.creationTimestamp)).toBeGreaterThanOrEqual(Date.parse(predecessorStarted));
    }
  });

  it("says why volumes cannot grow, and expands their claims once the storage class allows it", async () => {
    const untouched = await podUids();
    await changeLedger({ storage: { size: "2Gi" } });
    await killOperator();
    const message = await untilCondition("ledger", "StorageSized", "False", "ExpansionNotSupported");
    expect(message).toContain('"standard" does not allow volume expansion');
    await until(async () => {
      const sets = await list("StatefulSet");
      expect(sets.map(({ spec }) => spec!.volumeClaimTemplates![0]!.spec!.resources!.requests!.storage)).toEqual([
        "2Gi",
        "2Gi",
      ]);
    });

    // No driver here resizes a volume, so this shows the operator's part: the larger request.
    await patch("storageclass/standard", { allowVolumeExpansion: true });
    await awaitReconciles();
    await untilCondition("ledger", "StorageSized", "False", "Expanding");
    const claims = await list("PersistentVolumeClaim", LEDGER_PODS);
    expect(claims.map(({ spec }) => spec!.resources!.requests!.storage)).toEqual(Array(4).fill("2Gi"));
    await expectRecovery();
    expect(await podUids()).toEqual(untouched);
  });
}

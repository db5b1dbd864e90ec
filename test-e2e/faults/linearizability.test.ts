import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFailed, onTestFinished, test } from "vitest";
import { shardLeader } from "../support/cluster-state.js";
import { judge, withStaleRead } from "./history.js";
import { expectNothingLost } from "./replicas.js";
import { type Member, Rig } from "./rig.js";
import { Workload } from "./workload.js";

type Fault = (rig: Rig, workload: Workload) => Promise<void>;

const kill = (members: readonly Member[]) => Promise.all(members.map(({ node }) => node.stop("SIGKILL")));
const restart = (members: readonly Member[]) => Promise.all(members.map(({ node }) => node.restart()));

/** The leader with as many others as the cluster can spare, and the rest. */
async function minorityAndMajority(rig: Rig): Promise<[Member[], Member[]]> {
  const members = await rig.byRole();
  const spare = Math.floor((members.length - 1) / 2);
  return [members.slice(0, spare), members.slice(spare)];
}

/** Each leaves the cluster whole again. Wherever a quorum remains, writes must go on during the fault. */
const FAULTS = {
  async "SIGKILL of the leader"(rig, workload) {
    const [minority] = await minorityAndMajority(rig);
    await kill(minority);
    await workload.progress(100);
    await restart(minority);
  },
  async "SIGSTOP of the leader"(rig, workload) {
    const [minority] = await minorityAndMajority(rig);
    for (const { node } of minority) node.signal("SIGSTOP");
    await workload.progress();
    for (const { node } of minority) node.signal("SIGCONT");
  },
  async "the leader cut off"(rig, workload) {
    rig.split(...(await minorityAndMajority(rig)));
    await workload.progress(60);
    rig.heal();
  },
  async "a leader that sends but hears nothing"(rig, workload) {
    const [minority, majority] = await minorityAndMajority(rig);
    rig.cut(majority, minority);
    await workload.progress(60);
    rig.heal();
  },
  async "the leader cut off from one follower"(rig, workload) {
    const [leader, follower] = await rig.byRole();
    rig.split([leader], [follower]);
    await sleep(2000);
    await workload.progress();
    rig.heal();
  },
  async "SIGKILL of every node"(rig) {
    await kill(rig.members);
    await restart(rig.members);
  },
  async "the leader's disk wiped"(rig) {
    const { id, address } = await shardLeader(rig.admin);
    const leader = rig.members.find((member) => member.address === address)!;
    await kill([leader]);
    await rig.wipe(leader, id);
  },
} satisfies Record<string, Fault>;

const PLANS: { size: number; faults: (keyof typeof FAULTS)[] }[] = [
  { size: 3, faults: [...(Object.keys(FAULTS) as (keyof typeof FAULTS)[]), "SIGSTOP of the leader"] },
  {
    size: 5,
    faults: ["the leader cut off", "SIGKILL of the leader", "SIGSTOP of the leader", "the leader's disk wiped"],
  },
];

test.each(PLANS)("$size nodes stay linearizable and lose nothing under faults", async ({ size, faults }) => {
  const rig = new Rig();
  onTestFinished(() => rig.close());
  onTestFailed(() => {
    for (const { node, address } of rig.members) {
      const events = node.output.split("\n").filter((line) => !line.includes('"requestId"'));
      console.log([address, ...events.slice(-30)].join("\n"));
    }
  });
  await rig.start(size);
  // Each client starts from a node of its own.
  const { members } = rig;
  const clients = await Promise.all(
    members.map((_, at) => rig.connect([...members.slice(at), ...members.slice(0, at)])),
  );
  const workload = new Workload(clients);
  onTestFinished(async () => {
    await workload.stop();
    await Promise.all(clients.map((client) => client.close()));
  });
  const firstTerm = (await shardLeader(rig.admin)).term;
  await workload.start();
  for (const name of faults) {
    await workload.progress();
    const startMs = performance.now();
    await FAULTS[name](rig, workload);
    await rig.settle();
    console.log(`${name}: whole again after ${Math.round(performance.now() - startMs)} ms`);
  }
  await workload.progress();
  await workload.stop();

  const { history, granted, checksAfterRevocation } = workload;
  const unknown = history.filter((operation) => operation.return === null).length;
  console.log({ operations: history.length, unknown, grants: granted.length, checksAfterRevocation });
  expect(workload.violations).toEqual([]);
  expect(checksAfterRevocation).toBeGreaterThan(100);
  expect((await shardLeader(rig.admin)).term - firstTerm).toBeGreaterThanOrEqual(faults.length - 1);
  expect(members.some(({ node }) => node.output.includes("snapshot installed"))).toBe(true);

  const evidence = mkdtempSync(join(tmpdir(), "tallystick-history-"));
  expect(judge(history, join(evidence, "history.jsonl")), `the history is in ${evidence}`).toBe("Ok");
  expect(judge(withStaleRead(history), join(evidence, "falsified.jsonl"))).toBe("Illegal");
  rmSync(evidence, { recursive: true });

  await expectNothingLost(
    rig.admin,
    members.map(({ address }) => address),
    granted,
  );
});

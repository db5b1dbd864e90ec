import { setTimeout as sleep } from "node:timers/promises";
import { NODE_METRICS } from "../../node/api/metric-names.js";
import type { Client } from "../../sdk/index.js";
import { shardLeader } from "../../test-e2e/support/cluster-state.js";
import type { NodeProcess } from "../../test-e2e/support/processes.js";
import { startLoad } from "./load.js";
import { metric, withCluster } from "./running-cluster.js";

const GIVE_UP_MS = 20 * 60_000;
const TRIM_MS = 5000;

function* grants(count: number) {
  for (let at = 0; at < count; at++) {
    yield { resource: `document:${Math.floor(at / 5)}`, relation: "viewer", subject: `user:${(at * 7919) % 100_003}` };
  }
}

async function residentMib(node: NodeProcess): Promise<number> {
  return Math.round((await metric(node, "process_resident_memory_bytes")) / 2 ** 20);
}

/** To destroy a vault's keys, replicas trim their logs. So the settings can stay the default ones. */
async function trimLog(client: Client): Promise<void> {
  await client.admin.vaults.create("default", "passing");
  await client.admin.vaults.delete("default", "passing");
  await sleep(TRIM_MS);
}

/** A fourth node joins a loaded cluster. Measured from its start until `/readyz` says that it has caught up. */
export function measureCatchUp(relationships: number, source: "log" | "snapshot") {
  return withCluster(async ({ sandbox, nodes, client, vault }) => {
    await vault.import(grants(relationships));
    if (source === "snapshot") await trimLog(client);
    for (const node of nodes) await node.ready();
    const before = await shardLeader(client);
    const leader = nodes.find(({ address }) => address === before.address) as NodeProcess;
    const elections = async () => {
      const counts = await Promise.all(nodes.map((node) => metric(node, NODE_METRICS.elections)));
      return counts.reduce((sum, count) => sum + count);
    };
    const electionsBefore = await elections();
    const memory = { leaderBeforeMib: await residentMib(leader), leaderPeakMib: 0, joinerPeakMib: 0 };
    const stopLoad = startLoad(vault, { callers: 8, pauseMs: 10 });

    const startMs = performance.now();
    // It stays a learner, so that no handover to it is counted as an election.
    const joiner = await sandbox.serve(["--join", leader.address, "--no-auto-promote"]);
    do {
      await sleep(200);
      memory.leaderPeakMib = Math.max(memory.leaderPeakMib, await residentMib(leader));
      memory.joinerPeakMib = Math.max(memory.joinerPeakMib, await residentMib(joiner));
    } while (!(await fetch(`http://${joiner.httpAddress}/readyz`)).ok && performance.now() - startMs < GIVE_UP_MS);
    const seconds = Math.round((performance.now() - startMs) / 100) / 10;
    const load = await stopLoad();
    if (seconds * 1000 >= GIVE_UP_MS) throw new Error("the new node did not catch up");
    const snapshots = await metric(joiner, NODE_METRICS.snapshotsInstalled);
    if (source === "snapshot" && snapshots === 0) throw new Error("the new node needed no snapshot");
    return {
      relationships,
      seconds,
      snapshots,
      elections: (await elections()) - electionsBefore + (await metric(joiner, NODE_METRICS.elections)),
      ...memory,
      ...load,
    };
  });
}

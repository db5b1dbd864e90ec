import { setTimeout as sleep } from "node:timers/promises";
import { settled, shardLeader } from "../../test-e2e/support/cluster-state.js";
import { startLoad } from "./load.js";
import { withCluster } from "./running-cluster.js";

const LIGHT_LOAD = { callers: 8, pauseMs: 10 };

/** From SIGKILL of the shard's leader until a write that was made after it is acknowledged, retries included. */
export function measureFailover(kills: number) {
  return withCluster(async ({ nodes, client, vault }) => {
    const stopLoad = startLoad(vault, LIGHT_LOAD);
    const resumedMs: number[] = [];
    for (let kill = 0; kill < kills; kill++) {
      await sleep(1000);
      const { address } = await shardLeader(client);
      const leader = nodes.find((node) => node.address === address);
      const startMs = performance.now();
      await leader?.stop("SIGKILL");
      await vault.entities.set("probe", `${kill}`);
      resumedMs.push(Math.round(performance.now() - startMs));
      await leader?.restart();
      await settled(client, nodes.length);
    }
    resumedMs.sort((one, other) => one - other);
    return { kills, medianMs: resumedMs[kills >> 1], worstMs: resumedMs.at(-1), ...(await stopLoad()) };
  });
}

/** SIGTERM and a restart for each node in turn, the next as soon as the last is ready. */
export function measureRollingRestart(rounds: number) {
  return withCluster(async ({ nodes, vault }) => {
    const stopLoad = startLoad(vault, LIGHT_LOAD);
    await sleep(1000);
    for (let round = 0; round < rounds; round++) {
      for (const node of nodes) {
        await node.stop("SIGTERM");
        await node.restart();
        await node.ready();
      }
    }
    return { restarts: rounds * nodes.length, ...(await stopLoad()) };
  });
}

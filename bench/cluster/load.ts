import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../core/errors.js";
import type { RunningCluster } from "./running-cluster.js";

export interface LoadFigures {
  calls: number;
  failedCalls: number;
  firstFailure: string | undefined;
  slowestCallMs: number;
}

/** Callers that each write a relationship, check it with a proof, pause, and go again until stopped. */
export function startLoad(vault: RunningCluster["vault"], { callers, pauseMs }: { callers: number; pauseMs: number }) {
  const figures: LoadFigures = { calls: 0, failedCalls: 0, firstFailure: undefined, slowestCallMs: 0 };
  let stopping = false;

  async function timed(call: () => Promise<unknown>): Promise<void> {
    const startMs = performance.now();
    try {
      if (!(await call())) throw new Error("a check denied what had just been granted");
    } catch (error) {
      figures.failedCalls++;
      figures.firstFailure ??= messageOf(error);
    }
    figures.calls++;
    figures.slowestCallMs = Math.max(figures.slowestCallMs, Math.round(performance.now() - startMs));
  }

  const loops = Array.from({ length: callers }, async (_, caller) => {
    for (let round = 0; !stopping; round++) {
      const resource = `document:load-${caller}-${round}`;
      await timed(() => vault.relationships.write({ resource, relation: "viewer", subject: "user:ana" }));
      await timed(() => vault.check("user:ana", "view", resource));
      await sleep(pauseMs);
    }
  });

  return async function stop(): Promise<LoadFigures> {
    stopping = true;
    await Promise.all(loops);
    return figures;
  };
}

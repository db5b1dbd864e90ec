import { setTimeout as sleep } from "node:timers/promises";
import { type Group, NotLeaderError } from "../cluster/group.js";

const ELECTION_WAIT_MS = 10_000;
const RETRY_MS = 50;

/** A read barrier for long work that an election, or a handover of leadership, is no reason to give up. */
export async function patientBarrier(group: Pick<Group, "readBarrier">): Promise<void> {
  const deadlineMs = performance.now() + ELECTION_WAIT_MS;
  for (;;) {
    try {
      return await group.readBarrier();
    } catch (error) {
      if (!(error instanceof NotLeaderError) || performance.now() >= deadlineMs) throw error;
      await sleep(RETRY_MS);
    }
  }
}

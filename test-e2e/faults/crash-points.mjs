// Loaded into a node with `--import`. It kills the node at the first point that the file CRASH_POINTS lists, and takes
// that point off the list. A point is "before STEP" or "after STEP", where STEP is what a change to the directory
// records of a saga ("end" for its removal), or "after rows" for the first rows that a move brings.
// While a file with ".hold" after the list's name exists, a move waits at those rows, and says so by making ".holding".
// A file with ".hurry" after the name makes sagas give up waiting at once.
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread } from "node:worker_threads";
import { TallystickError } from "../../dist/core/errors.js";

const path = process.env.CRASH_POINTS ?? "";

/** @param {string} point */
function pass(point) {
  const [next, ...rest] = readFileSync(path, "utf8").split("\n");
  // The other node has not reached its own point yet. The step fails here, and is tried again.
  if (next !== point && rest.includes(point)) throw new TallystickError("Unavailable", "It is not this point's turn.");
  if (next !== point) return;
  // In one step: the other node must never read the list empty, and so walk past its own point.
  writeFileSync(`${path}.new`, rest.join("\n"));
  renameSync(`${path}.new`, path);
  process.kill(process.pid, "SIGKILL");
}

async function hold() {
  if (existsSync(`${path}.hold`)) writeFileSync(`${path}.holding`, "");
  while (existsSync(`${path}.hold`)) await sleep(20);
}

if (isMainThread) {
  const { ReplicatedDirectory } = await import("../../dist/node/directory/directory.js");
  const { decodeEntry } = await import("../../dist/node/vault/log-entries.js");
  const { Shard } = await import("../../dist/node/vault/shard.js");
  const { SAGA_TIMES } = await import("../../dist/node/tenants/saga-runner.js");

  for (const name of ["reservationMs", "stalledCopyMs"]) {
    Object.defineProperty(SAGA_TIMES, name, { get: () => (existsSync(`${path}.hurry`) ? 0 : Infinity) });
  }

  const { update } = ReplicatedDirectory.prototype;
  ReplicatedDirectory.prototype.update = async function (decide) {
    let attempted;
    try {
      await update.call(this, (state) => {
        const changes = decide(state);
        const change = changes.find(({ table }) => table === "sagas");
        if (change === undefined) return changes;
        const step = change.value?.step ?? "end";
        pass(`before ${step}`);
        attempted = step;
        return changes;
      });
    } finally {
      // A change whose outcome is unknown may have been made, and would then never be attempted again.
      if (attempted) pass(`after ${attempted}`);
    }
  };

  const { lead } = Shard.prototype;
  Shard.prototype.lead = async function () {
    const tenure = await lead.call(this);
    const propose = async (/** @type {Uint8Array} */ entry) => {
      const result = await tenure.propose(entry);
      if (decodeEntry(entry).kind === "rows") {
        pass("after rows");
        await hold();
      }
      return result;
    };
    return { ...tenure, propose };
  };
}

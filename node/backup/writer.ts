import { messageOf } from "../../core/errors.js";
import type { Duty } from "../directory/lifecycle.js";
import type { Parts } from "../directory/parts.js";
import type { BackupPartRecord, BackupRecord } from "../directory/records.js";
import { complainer } from "../scheduling/complainer.js";
import { Routine } from "../scheduling/routine.js";
import { deleteFiles, deletePart, findParts } from "./catalog.js";
import { PartWriting } from "./part-writing.js";
import { allReached, backupIdOf, failBackup, isRunning } from "./progress.js";
import { serveSnapshots } from "./snapshots.js";
import { withStore } from "./store.js";

const INTERVAL_MS = 1000;
/** Organizations cannot be created or moved until every part is pinned, which takes a local copy of each shard. */
const PINNING_TIMEOUT_MS = 10 * 60_000;
const SILENCE_TIMEOUT_MS = 30_000;

interface Attempt {
  writing?: PartWriting | undefined;
  failure?: string | undefined;
  cleanedUp?: boolean;
}

/** Writes the parts that the directory gives this node. On the directory's leader, also fails backups that are stuck. */
export class BackupWriter implements Duty {
  readonly #parts: Parts;
  readonly #routine: Routine;
  readonly #attempts = new Map<string, Attempt>();
  /** When each running backup was first seen, and when all its writers were last heard. */
  readonly #watched = new Map<string, { firstMs: number; heardMs: number }>();

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#routine = new Routine(INTERVAL_MS, () => this.#pass(), complainer(parts.logger, "backup work was put off"));
    parts.directory.onChange(() => this.#routine.wake());
    serveSnapshots(parts);
  }

  start(): void {
    this.#routine.start();
  }

  stop(): Promise<void> {
    for (const { writing } of this.#attempts.values()) writing?.cancel();
    return this.#routine.stop();
  }

  async #pass(): Promise<void> {
    const { directory, nodeId } = this.#parts;
    const backups = new Map([...directory.state.backups.values()].map((backup) => [backupIdOf(backup), backup]));
    for (const known of [this.#attempts, this.#watched]) {
      for (const id of known.keys()) if (!backups.has(id)) known.delete(id);
    }
    for (const backup of backups.values()) {
      const part = backup.parts.find(({ writer }) => writer === nodeId);
      const failure = (part && this.#tend(backup, part)) ?? this.#whyStuck(backup);
      if (failure !== undefined) await directory.update((state) => failBackup(state, backup, failure));
    }
  }

  /** Returns why the backup has to fail, if it has to. */
  #tend(backup: BackupRecord, part: BackupPartRecord): string | undefined {
    const id = backupIdOf(backup);
    const attempt = this.#attempts.get(id) ?? this.#begin(backup, part);
    this.#attempts.set(id, attempt);
    if (backup.error !== undefined && attempt.writing === undefined && !attempt.cleanedUp) {
      attempt.cleanedUp = true;
      this.#cleanUp(backup, part).catch(complainer(this.#parts.logger, "a failed backup's files were left behind"));
    }
    return isRunning(backup) ? attempt.failure : undefined;
  }

  #begin(backup: BackupRecord, part: BackupPartRecord): Attempt {
    const { logger, region } = this.#parts;
    if (!isRunning(backup) || part.state === "complete") return {};
    if (part.state !== "starting") return { failure: `The node that wrote the part of "${region}" restarted.` };
    const attempt: Attempt = { writing: new PartWriting(this.#parts, backup, part) };
    void attempt.writing
      ?.run()
      .then(() => logger.info({ backup: backup.name }, "backup written"))
      .catch((error) => {
        attempt.failure = `Region "${region}": ${messageOf(error)}`;
        logger.warn({ backup: backup.name, reason: messageOf(error) }, "backup failed");
      })
      .finally(() => {
        attempt.writing = undefined;
        this.#routine.wake();
      });
    return attempt;
  }

  /** Deletes this attempt's files, unless every region stored its manifest, so that the backup is whole after all. */
  async #cleanUp(backup: BackupRecord, { url, region }: BackupPartRecord): Promise<void> {
    if (allReached(backup, "stored")) return;
    const [{ name }, id] = [backup, backupIdOf(backup)];
    await withStore(url, async (store) => {
      const [present] = await findParts(store, { name, region });
      if (present?.manifest?.backupId === id) await deletePart(store, name, region);
      else await deleteFiles(store, name, region, `${id}.`);
    });
  }

  #whyStuck(backup: BackupRecord): string | undefined {
    const { directory, isUp } = this.#parts;
    if (!isRunning(backup)) return undefined;
    const nowMs = performance.now();
    const watch = this.#watched.get(backupIdOf(backup)) ?? { firstMs: nowMs, heardMs: nowMs };
    this.#watched.set(backupIdOf(backup), watch);
    const silent = backup.parts.find(({ writer, state }) => state !== "complete" && !isUp(writer));
    if (silent === undefined || !directory.leading) watch.heardMs = nowMs;
    if (!directory.leading) return undefined;
    if (nowMs - watch.heardMs > SILENCE_TIMEOUT_MS)
      return `The node that writes the part of "${silent?.region}" is down.`;
    const isSlow = !allReached(backup, "pinned") && nowMs - watch.firstMs > PINNING_TIMEOUT_MS;
    return isSlow ? "Its snapshots could not be taken in time." : undefined;
  }
}

import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { TallystickError } from "../../core/errors.js";
import { DIRECTORY_GROUP, type GroupId } from "../cluster/group.js";
import type { Parts } from "../directory/parts.js";
import { type BackupPartRecord, type BackupRecord, CLUSTER_KEY } from "../directory/records.js";
import { encodeDocument } from "../directory/stored-document.js";
import { rowsOf } from "../directory/tables.js";
import { waitFor } from "../scheduling/waiting.js";
import { wrap } from "../storage/keyring.js";
import { Sealer } from "../storage/sealing.js";
import { chooseBackup, deletePart, findParts, verifyFiles } from "./catalog.js";
import { encodeManifest, filePath, MANIFEST_FILE, type ManifestFile, sealFile, unlock } from "./format.js";
import { counted, type DirectoryImage } from "./loading.js";
import { advancePart, allReached, backupIdOf, forgetBackup, stillRunning } from "./progress.js";
import { pinShard, type Snapshot } from "./snapshots.js";
import { type Store, withStore } from "./store.js";

const PROGRESS_INTERVAL_MS = 2000;

/** One attempt to write this region's part of one backup. */
export class PartWriting {
  readonly #parts: Parts;
  readonly #backup: BackupRecord;
  readonly #part: BackupPartRecord;
  readonly #place: { name: string; backupId: string; region: string };
  readonly #key = randomBytes(32);
  readonly #sealer = new Sealer(this.#key);
  readonly #snapshots = new Map<GroupId, Snapshot>();
  #bytes = 0;
  #reportedMs = performance.now();
  #cancelled = false;

  constructor(parts: Parts, backup: BackupRecord, part: BackupPartRecord) {
    this.#parts = parts;
    this.#backup = backup;
    this.#part = part;
    this.#place = { name: backup.name, backupId: backupIdOf(backup), region: part.region };
  }

  cancel(): void {
    this.#cancelled = true;
  }

  async run(): Promise<void> {
    // After a restart the copy may lag, and still show as starting a part whose moment has passed.
    await this.#parts.directory.refresh();
    const present = this.#requireRunning().parts.find(({ region }) => region === this.#part.region);
    if (present?.state !== "starting") throw new TallystickError("Unavailable", "Its node restarted.");
    try {
      const pins = this.#part.shards.map(async (id) => this.#snapshots.set(id, await pinShard(this.#parts, id)));
      // All are waited for, so that none is left unreleased when one fails.
      for (const pin of await Promise.allSettled(pins)) if (pin.status === "rejected") throw pin.reason;
      this.#snapshots.set(DIRECTORY_GROUP, this.#pinDirectory());
      await this.#reach("pinned");
      await withStore(this.#part.url, (store) => this.#write(store));
    } finally {
      await Promise.allSettled([...this.#snapshots.values()].map((snapshot) => snapshot.release()));
    }
  }

  async #write(store: Store): Promise<void> {
    const { name, region } = this.#place;
    const [present] = await findParts(store, { name, region });
    if (present !== undefined && !present.manifest?.backupId.startsWith(`${this.#backup.series}-`)) {
      throw new TallystickError("Conflict", `Its location already holds a backup named "${name}". Choose a new name.`);
    }
    await deletePart(store, name, region);
    const files: ManifestFile[] = [];
    for (const [group, snapshot] of [...this.#snapshots]) {
      const before = this.#bytes;
      const frames = sealFile(this.#place, group, this.#sealer, snapshot.chunks);
      await store.write(
        filePath(this.#place, group),
        counted(frames, (bytes) => this.#count(bytes)),
      );
      files.push({ group, index: snapshot.index, bytes: this.#bytes - before });
      this.#snapshots.delete(group);
      await snapshot.release();
    }
    await verifyFiles(store, { ...this.#place, files }, this.#sealer);
    await this.#reach("verified");
    // A part without the others restores nothing, so none may look complete, or displace an older one, before all do.
    await this.#awaitOthers("verified");
    await this.#writeManifest(store, files);
    await this.#reach("stored");
    await this.#awaitOthers("stored");
    await this.#prune(store).catch((error) => {
      this.#parts.logger.warn({ backup: name, reason: error.message }, "older backups were not pruned");
    });
    await this.#reach("complete");
  }

  #pinDirectory(): Snapshot {
    const { state } = this.#parts.directory;
    const image: DirectoryImage = {
      formatVersion: state.cluster.get(CLUSTER_KEY)?.formatVersion ?? 0,
      rows: rowsOf(state, ["regions", "organizations", "sagas", "tokens"]),
      parts: this.#backup.parts.map(({ region, url, shards }) => ({ region, url, shards })),
    };
    return { index: 0, chunks: Readable.from([encodeDocument(image)]), release: async () => {} };
  }

  async #writeManifest(store: Store, files: ManifestFile[]): Promise<void> {
    const { keyring, directory, identity } = this.#parts;
    const { name, region } = this.#place;
    const masterKey = keyring.require({ id: directory.state.regions.get(region)?.keyFingerprint ?? "", fileName: "" });
    const manifest = {
      ...this.#place,
      clusterId: identity.record.clusterId ?? "",
      createdMs: this.#backup.startedMs,
      regions: this.#backup.parts.map((part) => part.region),
      keyFingerprint: masterKey.id,
      wrappedKey: Buffer.from(wrap(masterKey, this.#key)).toString("base64"),
      files,
    };
    await store.write([name, region, MANIFEST_FILE], Readable.from([encodeManifest(manifest, this.#sealer)]));
    const [stored] = await chooseBackup(store, { name, region });
    unlock(stored, keyring);
  }

  /** Backups of other clusters, such as the one that this one was restored from, are not ours to delete. */
  async #prune(store: Store): Promise<void> {
    const { keep, name: own, startedMs } = this.#backup;
    const { identity, directory, region } = this.#parts;
    if (keep === 0) return;
    const older = (await findParts(store, { region })).filter(
      ({ name, manifest }) =>
        name !== own && manifest?.clusterId === identity.record.clusterId && (manifest?.createdMs ?? 0) <= startedMs,
    );
    for (const { name } of older.slice(0, Math.max(0, older.length - (keep - 1)))) {
      await deletePart(store, name, region);
      await directory.update((state) => forgetBackup(state, name));
    }
  }

  #count(bytes: number): void {
    this.#requireRunning();
    this.#bytes += bytes;
    if (performance.now() - this.#reportedMs < PROGRESS_INTERVAL_MS) return;
    this.#reportedMs = performance.now();
    // Only for show: the next step reports the size again.
    this.#record({}).catch(() => {});
  }

  async #reach(state: BackupPartRecord["state"]): Promise<void> {
    this.#requireRunning();
    await this.#record({ state });
  }

  #record(change: Partial<BackupPartRecord>): Promise<void> {
    const { directory, region } = this.#parts;
    return directory.update((state) => advancePart(state, this.#backup, region, { ...change, bytes: this.#bytes }));
  }

  async #awaitOthers(state: BackupPartRecord["state"]): Promise<void> {
    await waitFor(() => allReached(this.#requireRunning(), state), Infinity);
  }

  #requireRunning(): BackupRecord {
    const present = stillRunning(this.#parts.directory.state, this.#backup);
    if (present === undefined || this.#cancelled) throw new TallystickError("Unavailable", "It was interrupted.");
    return present;
  }
}

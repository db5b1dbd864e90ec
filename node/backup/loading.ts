import { buffer } from "node:stream/consumers";
import { TallystickError } from "../../core/errors.js";
import type { RestoreSource } from "../../proto/generated/tallystick/v1/cluster.js";
import { DIRECTORY_GROUP, type GroupId, type StateMachine } from "../cluster/group.js";
import { formatTooNew } from "../directory/machine.js";
import { type BackupAddress, type Change, type ShardRecord, SUPPORTED_FORMAT } from "../directory/records.js";
import { decodeDocument } from "../directory/stored-document.js";
import type { Keyring } from "../storage/keyring.js";
import { chooseBackup } from "./catalog.js";
import { damaged, filePath, type Manifest, openFile, unlock } from "./format.js";
import { destinationOf, parseLocation, type Store, withStore } from "./store.js";

/** Told of each run of bytes that was read. */
export type OnProgress = (bytes: number) => void;

/** The directory as every part of a backup holds it. It names no node, so it fits a cluster of any size. */
export interface DirectoryImage {
  formatVersion: number;
  /** Regions, organizations, sagas and tokens. */
  rows: Change[];
  parts: { region: string; url: string; shards: readonly GroupId[] }[];
}

/** The rows of a restored directory. Each shard waits for a node of its region to read it from the backup. */
export async function loadDirectory(source: RestoreSource, region: string, keyring: Keyring): Promise<Change[]> {
  for (const { url } of source.destinations) parseLocation(url);
  const ownUrl = destinationOf(source.destinations, region);
  if (ownUrl === undefined) {
    throw new TallystickError("InvalidArgument", `Say where the backup of this node's region, "${region}", is.`);
  }
  return withStore(ownUrl, async (store) => {
    const [manifest] = await chooseBackup(store, { name: source.name, region });
    const { name, backupId } = manifest;
    const { chunks } = readGroup(store, manifest, DIRECTORY_GROUP, keyring);
    const image = decodeDocument<DirectoryImage>(await buffer(chunks), `The backup "${name}"`);
    if (image.formatVersion > SUPPORTED_FORMAT) throw formatTooNew(image.formatVersion, SUPPORTED_FORMAT);
    const shards = image.parts.flatMap((part) => {
      const restoreFrom = { url: destinationOf(source.destinations, part.region) ?? part.url, name, backupId };
      const waiting = { region: part.region, replicas: [], retiring: [], founded: false, generation: 0, restoreFrom };
      return part.shards.map((id): Change => ({ table: "shards", key: id, value: { id, ...waiting } }));
    });
    const rows = image.rows.map((row) => {
      const isEmptyRegion = row.table === "regions" && !image.parts.some((part) => part.region === row.key);
      return isEmptyRegion && row.value ? { ...row, value: { ...row.value, keyFingerprint: undefined } } : row;
    });
    return [...rows, ...shards];
  });
}

export function restoreShard(
  machine: StateMachine,
  { id, region }: ShardRecord,
  { url, name, backupId }: BackupAddress,
  keyring: Keyring,
  onProgress?: OnProgress,
): Promise<void> {
  return withStore(url, async (store) => {
    const [manifest] = await chooseBackup(store, { name, region });
    if (manifest.backupId !== backupId)
      throw damaged(manifest, "it was not made together with the other regions' parts");
    const { index, chunks } = readGroup(store, manifest, id, keyring);
    await machine.restore(index, counted(chunks, onProgress));
  });
}

export async function* counted(chunks: AsyncIterable<Uint8Array>, onProgress?: OnProgress): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    onProgress?.(chunk.length);
    yield chunk;
  }
}

function readGroup(store: Store, manifest: Manifest, group: GroupId, keyring: Keyring) {
  const sealer = unlock(manifest, keyring);
  const file = manifest.files.find((candidate) => candidate.group === group);
  if (file === undefined) throw damaged(manifest, `it lacks ${group}`);
  return { index: file.index, chunks: openFile(manifest, file, sealer, store.read(filePath(manifest, group))) };
}

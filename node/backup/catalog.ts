import { messageOf, TallystickError } from "../../core/errors.js";
import type { StoredBackup } from "../../proto/generated/tallystick/v1/backup.js";
import { DIRECTORY_GROUP } from "../cluster/group.js";
import { REGION_NAME } from "../directory/region-name.js";
import { Keyring } from "../storage/keyring.js";
import type { Sealer } from "../storage/sealing.js";
import { verifySnapshot } from "../storage/state-snapshot.js";
import {
  BACKUP_NAME,
  decodeManifest,
  filePath,
  MANIFEST_FILE,
  MAX_MANIFEST_BYTES,
  type Manifest,
  openFile,
  unlock,
} from "./format.js";
import { absoluteLocation, type Store, withStore } from "./store.js";

/** A folder with a manifest in it. */
export type FoundPart = { name: string; region: string } & (
  | { manifest: Manifest; problem?: undefined }
  | { manifest?: undefined; problem: unknown }
);

/** Needs neither a cluster nor a key. One item for each region of each complete backup, oldest first. */
export function listBackups(url: string): Promise<StoredBackup[]> {
  return withStore(absoluteLocation(url), async (store) => (await findParts(store)).map(describePart));
}

/** Reads back, with no cluster, every part of a backup that is at one location: the newest backup, unless named. */
export function verifyBackup(options: { url: string; name?: string | undefined; keysDirectory: string }) {
  const keyring = new Keyring(options.keysDirectory);
  return withStore(absoluteLocation(options.url), async (store): Promise<StoredBackup[]> => {
    const manifests = await chooseBackup(store, { name: options.name });
    for (const manifest of manifests) await verifyFiles(store, manifest, unlock(manifest, keyring));
    return manifests.map((manifest) => describePart({ ...manifest, manifest }));
  });
}

export interface PartFilter {
  name?: string | undefined;
  region?: string | undefined;
}

/** Oldest first. A folder without a manifest is a backup that never completed, and is left out. */
export async function findParts(store: Store, filter: PartFilter = {}): Promise<FoundPart[]> {
  if (filter.name) requireBackupName(filter.name);
  const parts: FoundPart[] = [];
  for (const name of filter.name ? [filter.name] : await store.children([])) {
    if (!BACKUP_NAME.test(name)) continue;
    for (const region of await store.children([name])) {
      if (!REGION_NAME.test(region) || (filter.region ?? region) !== region) continue;
      const part = await readPart(store, name, region);
      if (part !== undefined) parts.push(part);
    }
  }
  return parts.sort((left, right) => (left.manifest?.createdMs ?? 0) - (right.manifest?.createdMs ?? 0));
}

/** The parts of the named backup, or of the newest. Never falls back to an older one because of damage. */
export async function chooseBackup(store: Store, filter: PartFilter): Promise<[Manifest, ...Manifest[]]> {
  const parts = await findParts(store, filter);
  const manifests = parts.map(({ manifest, problem }) => {
    if (manifest === undefined) throw problem;
    return manifest;
  });
  const [first, ...others] = manifests.filter(({ name }) => name === manifests.at(-1)?.name);
  if (first !== undefined) return [first, ...others];
  const which = `${filter.name ? ` named "${filter.name}"` : ""}${filter.region ? ` of the region "${filter.region}"` : ""}`;
  throw new TallystickError(
    "NotFound",
    `That location holds no complete backup${which}. Give the location that \`backup create\` was given, ` +
      "and see what is there with: tallystick backup list",
  );
}

export async function verifyFiles(
  store: Store,
  part: Pick<Manifest, "name" | "backupId" | "region" | "files">,
  sealer: Sealer,
): Promise<void> {
  for (const file of part.files) {
    const chunks = openFile(part, file, sealer, store.read(filePath(part, file.group)));
    if (file.group === DIRECTORY_GROUP) for await (const _ of chunks);
    else await verifySnapshot(chunks);
  }
}

/** The manifest goes first, so that an interrupted deletion leaves nothing that looks complete. */
export async function deletePart(store: Store, name: string, region: string): Promise<void> {
  const files = await store.children([name, region]);
  if (files.includes(MANIFEST_FILE)) await store.remove([name, region, MANIFEST_FILE]);
  await deleteFiles(store, name, region, "");
}

/** Only files that a backup writes, and of those only the ones whose name starts with `prefix`. */
export async function deleteFiles(store: Store, name: string, region: string, prefix: string): Promise<void> {
  for (const file of await store.children([name, region])) {
    if (file.startsWith(prefix) && /\.sealed(\.new)?$/.test(file)) await store.remove([name, region, file]);
  }
}

export function describePart({ name, region, manifest, problem }: FoundPart): StoredBackup {
  return {
    name,
    region,
    clusterId: manifest?.clusterId ?? "",
    createdMs: manifest?.createdMs ?? 0,
    bytes: manifest?.files.reduce((sum, file) => sum + file.bytes, 0) ?? 0,
    regions: manifest?.regions ?? [],
    keyFingerprint: manifest?.keyFingerprint ?? "",
    problem: problem === undefined ? "" : messageOf(problem),
  };
}

export function requireBackupName(name: string): void {
  if (BACKUP_NAME.test(name)) return;
  throw new TallystickError(
    "InvalidArgument",
    'A backup\'s name has up to 253 letters, digits, ".", "_" and "-", and starts with a letter or a digit.',
  );
}

async function readPart(store: Store, name: string, region: string): Promise<FoundPart | undefined> {
  let bytes = Buffer.alloc(0);
  try {
    for await (const chunk of store.read([name, region, MANIFEST_FILE])) {
      bytes = Buffer.concat([bytes, chunk]);
      if (bytes.length > MAX_MANIFEST_BYTES) break;
    }
  } catch (error) {
    if (error instanceof TallystickError && error.kind === "NotFound") return undefined;
    throw error;
  }
  try {
    return { name, region, manifest: decodeManifest(bytes, { name, region }) };
  } catch (problem) {
    return { name, region, problem };
  }
}

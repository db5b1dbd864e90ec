import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { pino } from "pino";
import { TallystickError } from "../../core/errors.js";
import type { PeerSecurity } from "../cluster/peer-security.js";
import { abandonFounding, foundCluster, requireUsableToken } from "../directory/founding.js";
import { openParts } from "../directory/parts.js";
import { Keyring } from "../storage/keyring.js";
import { chooseBackup, describePart, verifyFiles } from "./catalog.js";
import { type Manifest, unlock } from "./format.js";
import { absoluteLocation, withStore } from "./store.js";

const CACHE_BYTES = 64 * 1024 * 1024;
/** All that a restore makes. A node that has ever been started also has its flags, and perhaps keys. */
const RESTORED_FILE = /^(shards|raft\.db(-wal|-journal)?|(member|directory)\.state(\.new)?)$/;

export interface RestoreOptions {
  url: string;
  /** The newest backup there by default. */
  name?: string | undefined;
  /** Whose part this node takes. By default the first for which there is a key. */
  region?: string | undefined;
  /** Where other regions' nodes will find their parts, if not beside this one or where they were written. */
  otherRegions?: Readonly<Record<string, string>> | undefined;
  dataDirectory: string;
  keysDirectory: string;
  /** One more admin token, for when those in the backup are lost. */
  token?: string | undefined;
  /** Of this release. */
  version: string;
  onProgress?: ((doneBytes: number, totalBytes: number) => void) | undefined;
}

export interface Restored {
  clusterId: string;
  name: string;
  createdMs: number;
  region: string;
  /** Each is restored by the first of its nodes that joins. */
  awaitingRegions: string[];
}

/**
 * Makes an empty data directory the first node of a new cluster. If that fails, the directory is empty again. What a
 * restore that was killed has left counts as empty.
 */
export async function restoreBackup(options: RestoreOptions): Promise<Restored> {
  const { dataDirectory, keysDirectory, version } = options;
  const url = absoluteLocation(options.url);
  if (options.token !== undefined) requireUsableToken(options.token);
  await requireEmpty(dataDirectory);
  const keyring = new Keyring(keysDirectory);
  const { manifest, beside } = await withStore(url, async (store) => {
    const found = await chooseBackup(store, options);
    const hasKey = (part: Manifest) => keyring.keys.some((key) => key.id === part.keyFingerprint);
    const chosen = found.find(hasKey) ?? found[0];
    await verifyFiles(store, chosen, unlock(chosen, keyring));
    return { manifest: chosen, beside: await store.children([chosen.name]) };
  });
  const { name, createdMs, region, regions } = manifest;
  const others = Object.entries(options.otherRegions ?? {}).map(([other, place]) => {
    if (regions.includes(other) && other !== region) return { region: other, url: absoluteLocation(place) };
    throw new TallystickError(
      "InvalidArgument",
      `"${other}" is not another region of the backup: ${regions.join(", ")}.`,
    );
  });
  const destinations = [...others, ...beside.map((other) => ({ region: other, url }))];
  const totalBytes = describePart({ name, region, manifest }).bytes;
  let doneBytes = 0;

  const created = await mkdir(dataDirectory, { recursive: true, mode: 0o700 });
  const fatal = new AbortController();
  // Outside the clean-up: a directory that another process has locked meanwhile is not ours to empty.
  const parts = await openParts({
    dataDirectory,
    keysDirectory,
    region,
    version,
    join: [],
    autoPromote: true,
    cacheBytes: CACHE_BYTES,
    security: OFFLINE,
    logger: pino({ enabled: false }),
    onFatal: (error) => fatal.abort(error),
  });
  if (parts.identity.record.clusterId !== undefined) {
    await parts.close();
    throw notEmpty(dataDirectory);
  }
  try {
    const onProgress = (bytes: number) => {
      doneBytes += bytes;
      options.onProgress?.(doneBytes, totalBytes);
    };
    const founding = abandonFounding(parts).then(() =>
      foundCluster(parts, { token: options.token, restoreFrom: { destinations, name }, onProgress }),
    );
    const stopped = once(fatal.signal, "abort").then(() => Promise.reject(fatal.signal.reason));
    const clusterId = await Promise.race([founding, stopped]).finally(() => parts.close());
    return { clusterId, name, createdMs, region, awaitingRegions: regions.filter((other) => other !== region) };
  } catch (error) {
    const made =
      created === undefined ? (await contentsOf(dataDirectory)).map((file) => join(dataDirectory, file)) : [created];
    for (const path of made) await rm(path, { recursive: true, force: true });
    throw error;
  }
}

const OFFLINE: PeerSecurity = {
  dial() {
    throw new TallystickError("Internal", "A restore calls no other node.");
  },
  admit() {
    throw new TallystickError("Unauthorized", "A restore serves no other node.");
  },
};

async function requireEmpty(dataDirectory: string): Promise<void> {
  const names = existsSync(dataDirectory) ? await contentsOf(dataDirectory) : [];
  // A restore makes its log first, so without one these files are somebody else's.
  const isLeftOver = names.includes("raft.db") && names.every((name) => RESTORED_FILE.test(name));
  if (names.length > 0 && !isLeftOver) throw notEmpty(dataDirectory);
}

function notEmpty(dataDirectory: string): TallystickError {
  return new TallystickError(
    "Conflict",
    `${dataDirectory} is not empty, and a restore never overwrites. Give --data a new or empty directory.`,
  );
}

/** The root of a fresh volume counts as empty. */
async function contentsOf(directory: string): Promise<string[]> {
  const names = await readdir(directory).catch((cause) => {
    throw new TallystickError("InvalidArgument", `${directory} is not a directory that this user can read.`, { cause });
  });
  return names.filter((name) => name !== "lost+found");
}

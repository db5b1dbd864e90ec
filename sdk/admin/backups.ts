import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { invalid, TallystickError } from "../../core/errors.js";
import { isRecord } from "../../core/is-record.js";
import {
  type BackupProgress,
  BackupServiceDefinition,
  type StoredBackup,
} from "../../proto/generated/tallystick/v1/backup.js";
import type { Destination } from "../../proto/generated/tallystick/v1/cluster.js";
import type { CallOptions } from "../options.js";
import type { Transport } from "../transport/transport.js";
import { LONG_CALL_MS, reading, writing } from "./calls.js";

export type { BackupProgress, StoredBackup };

const { methods } = BackupServiceDefinition;
const POLL_MS = 200;

/**
 * A directory on the nodes, or `s3://BUCKET/PREFIX`: one for every region, or one for each by the region's name. The
 * name "" stands for the regions not named.
 */
export type BackupLocation = string | Readonly<Record<string, string>>;

export interface BackupOptions extends CallOptions {
  /** Made from the time by default. A backup of the same name is not made twice. */
  name?: string | undefined;
  /** Once this backup is complete, deletes all but the newest `keep` at its location. */
  keep?: number | undefined;
}

export function destinationsOf(location: BackupLocation): Destination[] {
  if (typeof location === "string") return [{ region: "", url: location }];
  if (!isRecord(location)) throw invalid("A backup's location is a directory or an s3:// URL, or one for each region.");
  return Object.entries(location).map(([region, url]) => ({ region, url }));
}

export class BackupsAdmin {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Resolves once every region's part is written and verified. `timeoutMs` bounds each call, not the backup. */
  async create(
    location: BackupLocation,
    { onProgress, ...options }: BackupOptions & { onProgress?: ((progress: BackupProgress) => void) | undefined } = {},
  ): Promise<BackupProgress> {
    let progress = await this.start(location, options);
    while (progress.state === "running") {
      onProgress?.(progress);
      await sleep(POLL_MS);
      progress = await this.progress(progress.name, { timeoutMs: options.timeoutMs, signal: options.signal });
    }
    if (progress.state === "failed") {
      throw new TallystickError("Unavailable", `The backup "${progress.name}" failed. ${progress.error}`);
    }
    return progress;
  }

  /** Starts a backup and returns at once. A name that is running or complete is returned; one that failed restarts. */
  start(location: BackupLocation, { name, keep, ...options }: BackupOptions = {}): Promise<BackupProgress> {
    // Named here, so that a retry cannot start a second one.
    const time = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
    const body = {
      name: name ?? `${time}-${randomBytes(2).toString("hex")}`,
      destinations: destinationsOf(location),
      keep,
    };
    return this.#transport.call(methods.createBackup, body, writing(options));
  }

  /** NotFound unless it is one of the cluster's recent backups. */
  progress(name: string, options: CallOptions = {}): Promise<BackupProgress> {
    return this.#transport.call(methods.getBackup, { name }, reading(options));
  }

  /** One item for each region of each complete backup, oldest first. */
  async list(location: BackupLocation, options: CallOptions = {}): Promise<StoredBackup[]> {
    const body = { destinations: destinationsOf(location) };
    return (await this.#transport.call(methods.listBackups, body, reading(options))).backups;
  }

  /** Reads a backup back whole: the newest, unless named. A damaged one rejects with `ProofInvalid`. */
  async verify(
    location: BackupLocation,
    { name, ...options }: CallOptions & { name?: string | undefined } = {},
  ): Promise<StoredBackup[]> {
    const body = { destinations: destinationsOf(location), name };
    const settings = reading({ ...options, timeoutMs: options.timeoutMs ?? LONG_CALL_MS });
    return (await this.#transport.call(methods.verifyBackup, body, settings)).backups;
  }

  async delete(location: BackupLocation, name: string, options: CallOptions = {}): Promise<void> {
    const body = { destinations: destinationsOf(location), name };
    await this.#transport.call(methods.deleteBackup, body, writing(options));
  }
}

import { randomBytes } from "node:crypto";
import { TallystickError } from "../../core/errors.js";
import type { BackupProgress, CreateBackupRequest } from "../../proto/generated/tallystick/v1/backup.js";
import type { NodeId } from "../cluster/group.js";
import { shardsOf } from "../directory/lookups.js";
import type { BackupPartRecord, BackupRecord, Change, DirectoryState } from "../directory/records.js";
import { destinationOf } from "./store.js";

const MAX_RUNNING = 4;
const REMEMBERED_BACKUPS = 50;
const STATES: readonly BackupPartRecord["state"][] = ["starting", "pinned", "verified", "stored", "complete"];

export function backupIdOf({ series, attempt }: BackupRecord): string {
  return `${series}-${attempt}`;
}

export function isRunning(backup: BackupRecord): boolean {
  return backup.finishedMs === undefined;
}

export function allReached(backup: BackupRecord, state: BackupPartRecord["state"]): boolean {
  return backup.parts.every((part) => STATES.indexOf(part.state) >= STATES.indexOf(state));
}

/** Records a new backup, which its writers then pick up; or nothing, if that name is running or complete. */
export function planBackup(
  state: DirectoryState,
  { name, destinations, keep }: CreateBackupRequest,
  writerOf: (region: string) => NodeId,
): Change[] {
  const earlier = state.backups.get(name);
  if (earlier !== undefined && earlier.error === undefined) {
    if (earlier.parts.every(({ region, url }) => destinationOf(destinations, region) === url)) return [];
    throw new TallystickError("Conflict", `A backup named "${name}" was made to another location. Choose a new name.`);
  }
  const backups = [...state.backups.values()].sort((left, right) => left.startedMs - right.startedMs);
  if (backups.filter(isRunning).length >= MAX_RUNNING) {
    throw new TallystickError("RateLimited", `${MAX_RUNNING} backups are running already.`, { retryAfterMs: 5000 });
  }
  const value: BackupRecord = {
    name,
    series: earlier?.series ?? randomBytes(8).toString("hex"),
    attempt: (earlier?.attempt ?? 0) + 1,
    keep,
    startedMs: Date.now(),
    parts: [...state.regions.keys()].flatMap((region) => {
      const all = shardsOf(state, region);
      if (all.some((shard) => shard.restoreFrom !== undefined)) {
        throw new TallystickError(
          "Conflict",
          `The region "${region}" is not restored yet. Let a node of it join first.`,
        );
      }
      const shards = all.filter((shard) => shard.founded).map((shard) => shard.id);
      if (shards.length === 0) return [];
      const url = destinationOf(destinations, region);
      if (url === undefined) {
        throw new TallystickError("InvalidArgument", `The region "${region}" needs a backup location too.`);
      }
      return { region, url, writer: writerOf(region), shards, state: "starting", bytes: 0 } as const;
    }),
  };
  const forgotten = backups.filter((backup) => !isRunning(backup)).slice(0, 1 - REMEMBERED_BACKUPS);
  return [
    ...forgotten.map((old): Change => ({ table: "backups", key: old.name })),
    { table: "backups", key: name, value },
  ];
}

/** The record of this very attempt, for as long as it runs. */
export function stillRunning(state: DirectoryState, backup: BackupRecord): BackupRecord | undefined {
  const present = state.backups.get(backup.name);
  return present !== undefined && isRunning(present) && backupIdOf(present) === backupIdOf(backup)
    ? present
    : undefined;
}

export function advancePart(
  state: DirectoryState,
  backup: BackupRecord,
  region: string,
  change: Partial<BackupPartRecord>,
): Change[] {
  const present = stillRunning(state, backup);
  if (present === undefined) return [];
  const value = {
    ...present,
    parts: present.parts.map((part) => (part.region === region ? { ...part, ...change } : part)),
  };
  if (allReached(value, "complete")) value.finishedMs = Date.now();
  return [{ table: "backups", key: value.name, value }];
}

export function failBackup(state: DirectoryState, backup: BackupRecord, error: string): Change[] {
  const present = stillRunning(state, backup);
  if (present === undefined) return [];
  return [{ table: "backups", key: present.name, value: { ...present, error, finishedMs: Date.now() } }];
}

/** Once its files are deleted, its name may be used again. */
export function forgetBackup(state: DirectoryState, name: string): Change[] {
  const backup = state.backups.get(name);
  return backup === undefined || isRunning(backup) ? [] : [{ table: "backups", key: name }];
}

export function progressOf(backup: BackupRecord): BackupProgress {
  const shown = {
    starting: "starting",
    pinned: "writing",
    verified: "verified",
    stored: "verified",
    complete: "complete",
  };
  const ended = backup.error === undefined ? "complete" : "failed";
  return {
    name: backup.name,
    state: isRunning(backup) ? "running" : ended,
    error: backup.error ?? "",
    startedMs: backup.startedMs,
    finishedMs: backup.finishedMs ?? 0,
    parts: backup.parts.map(({ region, url, writer, state, bytes }) => ({
      region,
      url,
      nodeId: writer,
      state: shown[state],
      bytes,
    })),
  };
}

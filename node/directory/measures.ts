import { isRunning } from "../backup/progress.js";
import type { MemberMeasures } from "./member-contract.js";
import type { Parts } from "./parts.js";

export function measure({ directory, replicas, host }: Parts): MemberMeasures {
  const { state } = directory;
  const groups = [directory.group, ...[...replicas.all()].map(({ id }) => host.get(id))];
  const backups = [...state.backups.values()].sort((left, right) => left.startedMs - right.startedMs);
  const lastComplete = backups.findLast((backup) => !isRunning(backup) && backup.error === undefined);
  return {
    groups: groups.flatMap((group) => (group === undefined ? [] : { id: group.id, status: group.status() })),
    counters: host.counters(),
    backups: {
      running: backups.filter(isRunning).length,
      lastCompleteMs: lastComplete?.finishedMs ?? 0,
      lastFailedMs: backups.findLast((backup) => backup.error !== undefined)?.finishedMs ?? 0,
      lastBytes: lastComplete?.parts.reduce((sum, part) => sum + part.bytes, 0) ?? 0,
    },
  };
}

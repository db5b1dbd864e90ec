import type { GroupId } from "../cluster/group.js";
import type { Change, Directory, DirectoryState, OrganizationRecord } from "../directory/records.js";

/**
 * A move goes freezing, copying, copied, switched, arrived; or from either of the first two to cancelled, thawed.
 * Every step waits for the one before it to be in the directory, so any copy of the cluster can carry on from there.
 */
export type MoveStep = "freezing" | "copying" | "copied" | "switched" | "arrived" | "cancelled" | "thawed";

export type MoveSaga = {
  /** The organization's, which has one saga at a time. */
  id: string;
  kind: "move";
  step: MoveStep;
  /** Random, so that a late message of one move cannot act on another. */
  moveId: string;
  from: GroupId;
  to: GroupId;
  actor: string;
  /** The source's clock when it stopped answering. */
  clockMs: number;
};

/** Work on an organization that spans the directory and a shard. The leader of the shard concerned carries it out. */
export type Saga =
  | { id: string; kind: "create"; step: "reserved" | "abandoned"; startedMs: number }
  | { id: string; kind: "delete"; step: "erasing" }
  | MoveSaga;

export function sagaOf(state: DirectoryState, organizationId: string): Saga | undefined {
  return state.sagas.get(organizationId) as Saga | undefined;
}

/** Stores an organization and its saga together. Undefined removes either. */
export function place(id: string, organization: OrganizationRecord | undefined, saga: Saga | undefined): Change[] {
  return [
    { table: "organizations", key: id, value: organization },
    { table: "sagas", key: id, value: saga },
  ];
}

export function isStill(state: DirectoryState, saga: Saga): boolean {
  const current = sagaOf(state, saga.id);
  const sameMove = saga.kind !== "move" || (current?.kind === "move" && current.moveId === saga.moveId);
  return current?.kind === saga.kind && current.step === saga.step && sameMove;
}

/** Records what follows a step, unless the saga has gone another way meanwhile. */
export function advance(
  directory: Directory,
  done: Saga,
  next: Saga | undefined,
  organization: Partial<OrganizationRecord> | "removed" = {},
): Promise<void> {
  return directory.update((state) => {
    const record = state.organizations.get(done.id);
    if (record === undefined || !isStill(state, done)) return [];
    return place(done.id, organization === "removed" ? undefined : { ...record, ...organization }, next);
  });
}

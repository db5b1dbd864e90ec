// The calls that start a saga. They carry only ids and hashes, so any node may answer them.
import { randomUUID } from "node:crypto";
import { TallystickError } from "../../core/errors.js";
import type {
  ListOrganizationsResponse,
  MoveOrganizationRequest,
  OrganizationPlace,
  SagaProgress,
} from "../../proto/generated/tallystick/v1/tenant.js";
import type { GroupId } from "../cluster/group.js";
import { regionOf } from "../directory/lookups.js";
import type { Change, Directory, DirectoryState, OrganizationRecord } from "../directory/records.js";
import { noSuchOrganization } from "../vault/refusals.js";
import { newOrganizationId } from "./ids.js";
import { pageOf } from "./pages.js";
import { type MoveSaga, place, type Saga, sagaOf } from "./saga-records.js";

const MAX_ORGANIZATIONS = 100_000;
/** A caller hears how a saga is getting on at least this often. */
const PROGRESS_INTERVAL_MS = 2000;

export async function reserveOrganization(
  directory: Directory,
  nameHash: string,
  region: string,
): Promise<OrganizationPlace> {
  if (!/^[0-9a-f]{64}$/.test(nameHash)) {
    throw new TallystickError("InvalidArgument", "name_hash must be 64 lower-case hexadecimal digits.");
  }
  let reserved: OrganizationRecord | undefined;
  await directory.update((state) => {
    const known = state.organizationByNameHash(nameHash);
    if (known !== undefined) requireStillReserved(state, known, region);
    else if (state.organizations.size >= MAX_ORGANIZATIONS) {
      throw new TallystickError("LimitExceeded", `A cluster may have at most ${MAX_ORGANIZATIONS} organizations.`);
    }
    reserved = known ?? { id: newOrganizationId(), nameHash, shard: emptiestShard(state, region), state: "creating" };
    return place(reserved.id, reserved, { id: reserved.id, kind: "create", step: "reserved", startedMs: Date.now() });
  });
  return placeOf(directory.state, reserved as OrganizationRecord);
}

function requireStillReserved(state: DirectoryState, known: OrganizationRecord, region: string): void {
  const step = sagaOf(state, known.id)?.step;
  if (step === "reserved" && regionOf(state, known.shard) === region) return;
  if (step === "abandoned" || step === "erasing") {
    throw new TallystickError("Unavailable", "An organization of that name is still being removed. Try again shortly.");
  }
  throw new TallystickError("Conflict", "An organization of that name already exists. Choose another name.");
}

function emptiestShard(state: DirectoryState, region: string): GroupId {
  if (!state.regions.has(region)) {
    throw new TallystickError("NotFound", "There is no such region. `tallystick region list` shows those that exist.");
  }
  const counts = new Map<GroupId, number>();
  for (const shard of state.shards.values()) {
    if (shard.region === region && shard.founded) counts.set(shard.id, 0);
  }
  for (const { shard } of state.organizations.values()) {
    const count = counts.get(shard);
    if (count !== undefined) counts.set(shard, count + 1);
  }
  const [emptiest] = [...counts].sort((left, right) => left[1] - right[1]);
  if (emptiest !== undefined) return emptiest[0];
  throw new TallystickError(
    "Unavailable",
    `The region ${region} has no shard yet. Start a node with --region ${region}.`,
  );
}

export async function listOrganizations(directory: Directory, after: string): Promise<ListOrganizationsResponse> {
  await directory.refresh();
  const { items, cursor } = pageOf(directory.state.organizations.values(), after);
  return { organizations: items.map((record) => placeOf(directory.state, record)), cursor };
}

function placeOf(state: DirectoryState, record: OrganizationRecord): OrganizationPlace {
  return { id: record.id, region: regionOf(state, record.shard), state: record.state };
}

export async function deleteOrganization(directory: Directory, id: string, deadlineMs: number): Promise<SagaProgress> {
  await directory.update((state) => {
    const record = state.organizations.get(id);
    if (record === undefined || record.state === "deleting") return [];
    if (sagaOf(state, id)?.kind === "move") throw busyMoving();
    return place(id, { ...record, state: "deleting" }, { id, kind: "delete", step: "erasing" });
  });
  const done = await waitUntil(directory, () => !directory.state.organizations.has(id), deadlineMs);
  return { done, step: done ? "" : "erasing", sagaId: "" };
}

export async function moveOrganization(
  directory: Directory,
  request: MoveOrganizationRequest,
  caller: { actor: string; deadlineMs: number },
): Promise<SagaProgress> {
  const { organizationId: id, region } = request;
  if (!request.confirm) {
    throw new TallystickError(
      "InvalidArgument",
      "A move takes the organization's data out of its region. Confirm it with --yes, or `confirm: true`.",
    );
  }
  if (request.sagaId === "") await directory.update((state) => decideMove(state, request, caller.actor));
  else await directory.refresh();
  const sagaId = request.sagaId === "" ? (moveOf(directory.state, id)?.moveId ?? "") : request.sagaId;
  const running = () => {
    const saga = moveOf(directory.state, id);
    // Once thawed, all that is left is for the target to drop its part of a copy.
    return saga?.moveId === sagaId && saga.step !== "thawed" ? saga : undefined;
  };
  // The first answer comes at once: a retry that lacks the id would start a cancelled move again.
  if (request.sagaId !== "") await waitUntil(directory, () => running() === undefined, caller.deadlineMs);
  const step = running()?.step;
  if (step !== undefined) return { done: false, step, sagaId };
  const record = directory.state.organizations.get(id);
  if (record === undefined) throw noSuchOrganization();
  if (regionOf(directory.state, record.shard) === region) return { done: true, step: "", sagaId };
  throw new TallystickError(
    "Conflict",
    'The move was cancelled, and the organization is where it was. The nodes\' logs say why, under "move cancelled".',
  );
}

function decideMove(
  state: DirectoryState,
  { organizationId: id, region }: MoveOrganizationRequest,
  actor: string,
): Change[] {
  const record = state.organizations.get(id);
  if (record === undefined || record.state === "creating" || record.state === "deleting") throw noSuchOrganization();
  const saga = moveOf(state, id);
  if (saga === undefined) {
    if (regionOf(state, record.shard) === region) return [];
    const route = { from: record.shard, to: emptiestShard(state, region) };
    const started: Saga = { id, kind: "move", step: "freezing", moveId: randomUUID(), ...route, actor, clockMs: 0 };
    return place(id, { ...record, state: "moving" }, started);
  }
  const cancelled = saga.step === "cancelled" || saga.step === "thawed";
  if (region === regionOf(state, cancelled ? saga.from : saga.to)) return [];
  if (region === regionOf(state, saga.from) && (saga.step === "freezing" || saga.step === "copying")) {
    return place(id, record, { ...saga, step: "cancelled" });
  }
  throw busyMoving();
}

function moveOf(state: DirectoryState, id: string): MoveSaga | undefined {
  const saga = sagaOf(state, id);
  return saga?.kind === "move" ? saga : undefined;
}

function busyMoving(): TallystickError {
  return new TallystickError(
    "Conflict",
    "A move of the organization has not ended yet. It needs a leader in both of its regions; try again afterwards.",
  );
}

/** Gives up in good time, so that the caller hears of the progress rather than of a timeout. */
function waitUntil(directory: Directory, reached: () => boolean, deadlineMs: number): Promise<boolean> {
  if (reached()) return Promise.resolve(true);
  return new Promise((resolve) => {
    const finish = () => {
      clearTimeout(timer);
      stopWatching();
      resolve(reached());
    };
    const timer = setTimeout(finish, Math.max(0, Math.min(PROGRESS_INTERVAL_MS, (deadlineMs - Date.now()) / 2)));
    const stopWatching = directory.onChange(() => {
      if (reached()) finish();
    });
  });
}

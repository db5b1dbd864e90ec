import { TallystickError } from "../../core/errors.js";
import { BackupServiceDefinition, type StoredBackup } from "../../proto/generated/tallystick/v1/backup.js";
import type { Destination } from "../../proto/generated/tallystick/v1/cluster.js";
import type { IncomingCall, Service } from "../api/call.js";
import { typedService } from "../api/typed-service.js";
import type { NodeId } from "../cluster/group.js";
import { nodesOf, shardsOf } from "../directory/lookups.js";
import type { Parts } from "../directory/parts.js";
import { PeerMethod } from "../directory/peer-method.js";
import { rank } from "../directory/rank.js";
import { type Survey, survey } from "../directory/survey.js";
import { chooseBackup, deletePart, describePart, findParts, requireBackupName, verifyFiles } from "./catalog.js";
import { unlock } from "./format.js";
import { forgetBackup, isRunning, planBackup, progressOf } from "./progress.js";
import { BACKUP_RULES } from "./rules.js";
import { destinationOf, parseLocation, withStore } from "./store.js";

interface Errand {
  action: "list" | "verify" | "delete";
  url: string;
  name: string;
}

/** Has a node act on its own region's part. Only descriptions come back. */
const RUN_ERRAND = new PeerMethod<Errand, StoredBackup[]>("backup.errand");

export function backupService(parts: Parts): Service {
  const { directory, peers } = parts;
  const { state } = directory;
  RUN_ERRAND.serve(peers, (errand) => runErrand(parts, errand));

  function requireProgress(name: string) {
    const backup = state.backups.get(name);
    if (backup === undefined) throw new TallystickError("NotFound", "The cluster remembers no backup of that name.");
    return progressOf(backup);
  }

  /** One node of each region that has a location does the errand. */
  async function everywhere(destinations: Destination[], errand: Omit<Errand, "url">, call: IncomingCall) {
    requireDestinations(parts, destinations);
    const seen = await survey(peers, state);
    const errands = [...state.regions.keys()].map((region) => {
      const url = destinationOf(destinations, region);
      if (url === undefined || nodesOf(state, region).length === 0) return [];
      // A directory may be one node's own, so the node that last wrote to it is asked first.
      const written = [...state.backups.values()].flatMap((backup) => backup.parts);
      const writer = written.findLast((part) => part.region === region && part.url === url)?.writer;
      const node = writer !== undefined && seen.reports.has(writer) ? writer : chooseNode(parts, seen, region);
      return RUN_ERRAND.call(peers, { node, region }, { ...errand, url }, call.deadlineMs - Date.now());
    });
    return (await Promise.all(errands)).flat().sort((left, right) => left.createdMs - right.createdMs);
  }

  return typedService(BackupServiceDefinition.methods, BACKUP_RULES, {
    async createBackup(request) {
      const name = request.name || new Date().toISOString().replace(/[-:.]/g, "");
      requireBackupName(name);
      await directory.refresh();
      requireDestinations(parts, request.destinations);
      const seen = await survey(peers, state);
      await directory.update((now) =>
        planBackup(now, { ...request, name }, (region) => chooseNode(parts, seen, region)),
      );
      return requireProgress(name);
    },
    async getBackup({ name }) {
      await directory.refresh();
      return requireProgress(name);
    },
    async listBackups({ destinations }, call) {
      return { backups: await everywhere(destinations, { action: "list", name: "" }, call) };
    },
    async verifyBackup({ destinations, name }, call) {
      const listed = await everywhere(destinations, { action: "list", name }, call);
      // A manifest that cannot be read may be the newest.
      const chosen = listed.find((part) => part.problem !== "") ?? listed.at(-1);
      if (chosen === undefined) throw new TallystickError("NotFound", "That location holds no such complete backup.");
      const backups = await everywhere(destinations, { action: "verify", name: chosen.name }, call);
      const isVerified = (region: string) => backups.some((part) => part.region === region);
      const missing = chosen.regions.find((region) => destinationOf(destinations, region) && !isVerified(region));
      if (missing === undefined) return { backups };
      throw new TallystickError(
        "ProofInvalid",
        `The backup "${chosen.name}" lacks the part of the region "${missing}".`,
      );
    },
    async deleteBackup({ destinations, name }, call) {
      requireBackupName(name);
      await directory.refresh();
      const backup = state.backups.get(name);
      const isRecorded = backup?.parts.some((part) => part.url === destinationOf(destinations, part.region));
      if (backup !== undefined && isRecorded && isRunning(backup)) {
        throw new TallystickError("Conflict", `The backup "${name}" is still running. Wait for it to end.`);
      }
      await everywhere(destinations, { action: "delete", name }, call);
      if (isRecorded) await directory.update((now) => forgetBackup(now, name));
      return {};
    },
  });
}

function runErrand({ region, keyring }: Parts, { action, url, name }: Errand): Promise<StoredBackup[]> {
  return withStore(url, async (store) => {
    if (action === "delete") {
      await deletePart(store, name, region);
      return [];
    }
    const found = await findParts(store, { name, region });
    if (action === "verify" && found.length > 0) {
      const [manifest] = await chooseBackup(store, { name, region });
      await verifyFiles(store, manifest, unlock(manifest, keyring));
    }
    return found.map(describePart);
  });
}

/** The node that was called, if it can: a directory is then on the machine that the caller had in mind. */
function chooseNode({ directory: { state }, nodeId }: Parts, seen: Survey, region: string): NodeId {
  const able = nodesOf(state, region).filter(({ id }) => seen.reports.has(id));
  const held = (node: NodeId) => shardsOf(state, region).filter((shard) => shard.replicas.includes(node)).length;
  const [node] = rank(able, ({ id }) => [id !== nodeId, !seen.nodes.get(id)?.caughtUp, -held(id)]);
  if (node === undefined) throw new TallystickError("Unavailable", `No node of the region "${region}" answers.`);
  return node.id;
}

function requireDestinations({ directory }: Parts, destinations: readonly Destination[]): void {
  if (destinations.length === 0) throw new TallystickError("InvalidArgument", "Say where the backup is kept.");
  for (const { url } of destinations) parseLocation(url);
  if (destinations.some(({ region }) => region !== "" && !directory.state.regions.has(region))) {
    const regions = [...directory.state.regions.keys()].join(", ");
    throw new TallystickError(
      "InvalidArgument",
      `A location is given for an unknown region. The cluster has: ${regions}.`,
    );
  }
}

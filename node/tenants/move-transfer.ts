// Carries a frozen organization between two shards: a manifest, then the sealed rows of each vault, then an end mark.
import { randomUUID } from "node:crypto";
import { TallystickError } from "../../core/errors.js";
import { organizationNameHash } from "../../core/organization-name.js";
import { NotLeaderError } from "../cluster/group.js";
import type { PeerIdentity } from "../cluster/peers.js";
import { regionOf } from "../directory/lookups.js";
import { recordsOf } from "../vault/catalog/catalog.js";
import type { CatalogRecord } from "../vault/catalog/records.js";
import { encodeEntry, joinParts, labelledParts, splitParts } from "../vault/log-entries.js";
import type { Shard, Tenure } from "../vault/shard.js";
import type { TenantContext } from "./context.js";
import { isStill, type MoveSaga, sagaOf } from "./saga-records.js";

export const EXPORT_METHOD = "ExportOrganization";
const MANIFEST = "manifest v1";
const END = "end";
const ID_PREFIXES = { organization: "org_", vault: "vlt_", token: "tok_" } as const;

/** It holds the vaults' keys in the clear, so it travels only on the peer connection and is never stored. */
interface Manifest {
  records: CatalogRecord[];
  heads: [vaultId: string, headerHash: string][];
}

/** What arrived is not what the source holds. Trying again would not help. */
export class BadCopyError extends TallystickError {
  constructor(problem: string) {
    super("Conflict", `The copy of the organization ${problem}.`);
  }
}

/**
 * On the source's leader, which cancels a move unless it sees the copy progress. It serves only a node of the region
 * that the directory names as the target.
 */
export async function* exportOrganization(
  { directory, pool }: TenantContext,
  from: PeerIdentity,
  request: Uint8Array,
  onProgress: (saga: MoveSaga) => void,
): AsyncGenerator<Uint8Array> {
  const [id = "", moveId] = splitParts(request).map(String);
  await directory.refresh();
  const saga = sagaOf(directory.state, id);
  const copying = saga?.kind === "move" && saga.moveId === moveId && saga.step === "copying";
  if (!copying || regionOf(directory.state, saga.to) !== from.region) {
    throw new TallystickError("Forbidden", "No move of that organization to the caller's region is being copied.");
  }
  const shard = pool.get(saga.from);
  if (!shard?.leading) throw new NotLeaderError(undefined);
  const tenant = shard.catalog.tenant(id);
  if (tenant?.record.state !== "frozen" || tenant.record.moveId !== moveId) {
    throw new TallystickError("Unavailable", "This replica has not frozen the organization yet.");
  }
  const vaultIds = [...tenant.vaults.keys()];
  const manifest: Manifest = { records: recordsOf(tenant), heads: await shard.state.run("heads", vaultIds) };
  if (manifest.heads.length < vaultIds.length) {
    throw new TallystickError("Unavailable", "A vault of the organization is quarantined on this replica.");
  }
  yield joinParts([MANIFEST, Buffer.from(JSON.stringify(manifest))]);
  for (const vaultId of vaultIds) {
    for await (const chunk of rowsOf(shard, vaultId)) {
      if (!shard.leading) throw new NotLeaderError(undefined);
      onProgress(saga);
      yield joinParts([vaultId, chunk]);
    }
  }
  yield joinParts([END, ""]);
}

async function* rowsOf(shard: Shard, vaultId: string): AsyncGenerator<Uint8Array> {
  const cursor = randomUUID();
  try {
    for (;;) {
      const chunk = await shard.state.run("exportRows", cursor, vaultId);
      if (chunk === undefined) return;
      yield chunk;
    }
  } finally {
    await shard.state.run("endExport", cursor);
  }
}

/** On the target's leader: replicates the whole organization, which then waits in the state `arrived`. */
export async function importOrganization(
  context: TenantContext,
  saga: MoveSaga,
  target: { shard: Shard; tenure: Tenure },
): Promise<void> {
  const region = regionOf(context.directory.state, saga.from);
  let failure: unknown = new TallystickError("Unavailable", "The source shard has no leader.");
  for (const { node } of context.replicasOf(saga.from)) {
    try {
      const stream = context.peers.stream({ node, region }, EXPORT_METHOD, joinParts([saga.id, saga.moveId]));
      return await receive(context, saga, target, stream);
    } catch (error) {
      if (error instanceof BadCopyError || !target.shard.leading || !isStill(context.directory.state, saga))
        throw error;
      if (!(error instanceof NotLeaderError)) failure = error;
    }
  }
  throw failure;
}

async function receive(
  { directory }: TenantContext,
  saga: MoveSaga,
  { shard, tenure }: { shard: Shard; tenure: Tenure },
  stream: AsyncIterable<Uint8Array>,
): Promise<void> {
  const move = { organization: saga.id, moveId: saga.moveId };
  let heads: Map<string, string> | undefined;
  for await (const frame of stream) {
    if (!isStill(directory.state, saga)) throw new TallystickError("Conflict", "The move has gone another way.");
    const [[label, bytes] = ["", Buffer.alloc(0)]] = labelledParts(splitParts(frame));
    if (label === MANIFEST) {
      const manifest = JSON.parse(String(bytes)) as Manifest;
      checkManifest(manifest, shard, saga.id, directory.state.organizations.get(saga.id)?.nameHash);
      heads = new Map(manifest.heads);
      await tenure.execute({ ...move, type: "beginArrival", records: manifest.records });
    } else if (heads?.has(label)) {
      await tenure.propose(encodeEntry("rows", [label, bytes]));
    } else if (heads !== undefined && label === END) {
      await checkHeads(shard, saga.id, heads);
      await tenure.execute({ ...move, type: "finishArrival" });
      return;
    } else {
      throw new BadCopyError("is in a format that this release does not know");
    }
  }
  throw new TallystickError("Unavailable", "The source stopped before the end of the copy.");
}

/** Another region's word must not reach any tenant but the one that is moving. */
function checkManifest({ records }: Manifest, shard: Shard, id: string, nameHash: string | undefined): void {
  const [first, ...rest] = records;
  const isOwn = (record: CatalogRecord) => {
    const holder = (shard.catalog.vault(record.id) ?? shard.catalog.token(record.id))?.organization ?? id;
    const wellNamed = record.id.startsWith(ID_PREFIXES[record.kind]);
    return record.kind !== "organization" && record.organization === id && holder === id && wellNamed;
  };
  const named = first?.kind === "organization" && first.id === id && organizationNameHash(first.name) === nameHash;
  if (!named || !rest.every(isOwn)) throw new BadCopyError("holds records that are not its own");
}

async function checkHeads(shard: Shard, id: string, expected: ReadonlyMap<string, string>): Promise<void> {
  const vaultIds = [...(shard.catalog.tenant(id)?.vaults.keys() ?? [])];
  const heads = await shard.state.run("heads", vaultIds);
  if (heads.length < vaultIds.length || heads.some(([vaultId, hash]) => expected.get(vaultId) !== hash)) {
    throw new BadCopyError("does not end in the blocks that the source has");
  }
}

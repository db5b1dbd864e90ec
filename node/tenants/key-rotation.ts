import { setTimeout as sleep } from "node:timers/promises";
import { messageOf, TallystickError } from "../../core/errors.js";
import type { KeyRotation } from "../../proto/generated/tallystick/v1/tenant.js";
import { NotLeaderError } from "../cluster/group.js";
import type { PeerIdentity } from "../cluster/peers.js";
import type { NodeRecord, ShardRecord } from "../directory/records.js";
import { byAge, type MasterKeyName } from "../storage/keyring.js";
import type { TenantContext } from "./context.js";

const STEP_TIMEOUT_MS = 30_000;
const REGION_TIMEOUT_MS = 120_000;
const LEADER_SEARCHES = 25;
const LEADER_SEARCH_PAUSE_MS = 200;

/** What nodes ask of each other in a rotation. Only `RotateRegionKey` may cross a border, and it carries no key. */
interface Steps {
  RotateRegionKey(request: null): Promise<KeyRotation>;
  ListMasterKeys(request: null): Promise<{ ownsKeys: boolean; keys: MasterKeyName[] }>;
  AddMasterKeys(exportedHex: string): Promise<null>;
  /** Tells whether the shard had another key. */
  RewrapShard(request: { shard: string; key: MasterKeyName }): Promise<boolean>;
  /** Resolves once nothing on the node is wrapped with an older key. */
  ForgetOldKeys(request: null): Promise<null>;
}

/** Changes a region's master key while it serves. Each replica wraps its own copy anew, so no key enters a log. */
export class KeyRotations {
  readonly #context: TenantContext;
  readonly #steps: Steps;
  #rotating: Promise<KeyRotation> | undefined;

  constructor(context: TenantContext) {
    this.#context = context;
    const { keyring, ownsKeys, pool } = context;
    this.#steps = {
      RotateRegionKey: () => {
        this.#rotating ??= this.#rotateHere().finally(() => {
          this.#rotating = undefined;
        });
        return this.#rotating;
      },
      ListMasterKeys: async () => {
        keyring.reload();
        return { ownsKeys, keys: keyring.keys.map(({ id, fileName }) => ({ id, fileName })) };
      },
      AddMasterKeys: async (exportedHex) => {
        if (ownsKeys) keyring.add(Buffer.from(exportedHex, "hex"));
        return null;
      },
      RewrapShard: async (request) => {
        const shard = pool.get(request.shard);
        if (shard === undefined) throw new NotLeaderError(undefined);
        const tenure = await shard.lead();
        const changed = shard.key !== undefined && shard.key.id !== request.key.id;
        await tenure.execute({ type: "rotateKey", key: request.key });
        return changed;
      },
      ForgetOldKeys: async () => {
        for (const shard of pool.shards()) {
          await shard.group.readBarrier();
          await shard.scrub();
        }
        return null;
      },
    };
    for (const name of Object.keys(this.#steps) as (keyof Steps)[]) {
      context.peers.handle(name, (from, request) => this.#serve(name, from, request));
    }
  }

  /** From any node, for one region or for all that have nodes. */
  async rotate(region: string): Promise<KeyRotation[]> {
    const { directory, peers } = this.#context;
    await directory.refresh();
    const regions = [...directory.state.regions.keys()].filter((name) => this.#nodesOf(name).length > 0);
    if (region !== "" && !regions.includes(region)) {
      throw new TallystickError("NotFound", "No region of that name has a node. See `tallystick region list`.");
    }
    const rotations: KeyRotation[] = [];
    for (const name of region === "" ? regions : [region]) {
      const nodes = this.#nodesOf(name);
      const coordinator = nodes.find((node) => node.id === peers.self.node) ?? (nodes[0] as NodeRecord);
      rotations.push(await this.#ask(coordinator, "RotateRegionKey", null));
    }
    return rotations;
  }

  async #rotateHere(): Promise<KeyRotation> {
    const { directory, region } = this.#context;
    await directory.refresh();
    const nodes = this.#nodesOf(region);
    const before = directory.state.regions.get(region)?.keyFingerprint;
    const key = await this.#keyThatAllHave(nodes);
    // Recorded first, so that no node without the key can join from here on.
    await directory.update((state) => {
      const record = state.regions.get(region);
      if (this.#nodesOf(region).some((node) => !nodes.some((asked) => asked.id === node.id))) {
        throw new TallystickError("Conflict", `A node joined the region ${region} during the rotation. Run it again.`);
      }
      return record === undefined
        ? []
        : [{ table: "regions", key: region, value: { ...record, keyFingerprint: key.id } }];
    });
    let changed = before !== key.id;
    for (const shard of [...directory.state.shards.values()]) {
      if (shard.region === region && shard.founded && (await this.#rewrap(shard, nodes, key))) changed = true;
    }
    await Promise.all(nodes.map((node) => this.#ask(node, "ForgetOldKeys", null)));
    if (changed) this.#context.logger.info({ key: key.id }, "master key rotated");
    return { region, keyId: key.id, keyFile: key.fileName, changed };
  }

  /** A replica that lacked the key could not apply the rotation, and would have to stop. */
  async #keyThatAllHave(nodes: readonly NodeRecord[]): Promise<MasterKeyName> {
    const { keyring } = this.#context;
    const list = () => Promise.all(nodes.map((node) => this.#ask(node, "ListMasterKeys", null)));
    let holdings = await list();
    if (holdings.every((holding) => holding.ownsKeys)) {
      keyring.create();
      const exportedHex = Buffer.from(keyring.export()).toString("hex");
      await Promise.all(nodes.map((node) => this.#ask(node, "AddMasterKeys", exportedHex)));
      holdings = await list();
    }
    const newest =
      holdings
        .flatMap((holding) => holding.keys)
        .sort(byAge)
        .at(-1) ?? keyring.newest();
    const lacking = nodes.filter((_, index) => !holdings[index]?.keys.some((key) => key.id === newest.id));
    if (lacking.length === 0) return { id: newest.id, fileName: newest.fileName };
    throw new TallystickError(
      "Conflict",
      `The newest master key, ${newest.fileName} (${newest.id}), is missing on ` +
        `${lacking.map((node) => node.address).join(", ")}. Copy it into the key directory there, and rotate again.`,
    );
  }

  async #rewrap(shard: ShardRecord, nodes: readonly NodeRecord[], key: MasterKeyName): Promise<boolean> {
    for (let search = 0; search < LEADER_SEARCHES; search++) {
      for (const node of nodes) {
        try {
          return await this.#ask(node, "RewrapShard", { shard: shard.id, key });
        } catch (error) {
          if (!(error instanceof NotLeaderError)) throw error;
        }
      }
      await sleep(LEADER_SEARCH_PAUSE_MS);
    }
    throw new TallystickError(
      "Unavailable",
      `The shard ${shard.id} has no leader. Keep the old key, and rotate again.`,
    );
  }

  #nodesOf(region: string): NodeRecord[] {
    return [...this.#context.directory.state.nodes.values()].filter((node) => node.region === region);
  }

  async #ask<Name extends keyof Steps>(
    node: NodeRecord,
    name: Name,
    request: Parameters<Steps[Name]>[0],
  ): Promise<Awaited<ReturnType<Steps[Name]>>> {
    const { peers } = this.#context;
    const bytes = Buffer.from(JSON.stringify(request));
    const timeoutMs = name === "RotateRegionKey" ? REGION_TIMEOUT_MS : STEP_TIMEOUT_MS;
    try {
      const response = await (node.id === peers.self.node
        ? this.#serve(name, peers.self, bytes)
        : peers.request({ node: node.id, region: node.region }, name, bytes, timeoutMs));
      return JSON.parse(Buffer.from(response).toString());
    } catch (cause) {
      const seeksLeader = name === "RewrapShard" && cause instanceof NotLeaderError;
      if (seeksLeader || (cause instanceof TallystickError && !cause.retriable)) throw cause;
      throw new TallystickError(
        "Unavailable",
        `The rotation stopped at the node ${node.address} (${messageOf(cause)}). ` +
          "It needs every node of the region: keep the old key, and rotate again once they all answer.",
        { cause },
      );
    }
  }

  async #serve(name: keyof Steps, from: PeerIdentity, request: Uint8Array): Promise<Uint8Array> {
    if (name !== "RotateRegionKey" && from.region !== this.#context.region) {
      throw new TallystickError("Forbidden", "A region's master keys are managed only by its own nodes.");
    }
    const response = await this.#steps[name](JSON.parse(Buffer.from(request).toString()) as never);
    return Buffer.from(JSON.stringify(response));
  }
}

import { messageOf, TallystickError } from "../../core/errors.js";
import type { KeyRotation } from "../../proto/generated/tallystick/v1/tenant.js";
import { type GroupId, NotLeaderError } from "../cluster/group.js";
import { patientBarrier } from "../directory/barrier.js";
import { nodesOf } from "../directory/lookups.js";
import { PeerMethod } from "../directory/peer-method.js";
import type { NodeRecord } from "../directory/records.js";
import { waitFor } from "../scheduling/waiting.js";
import { byAge, type MasterKeyName } from "../storage/keyring.js";
import type { TenantContext } from "./context.js";

const STEP_TIMEOUT_MS = 45_000;
const LEADER_SEARCH_MS = 10_000;

/** The only one of these that crosses a border. It carries no key. */
const ROTATE_REGION = new PeerMethod<null, KeyRotation>("keys.rotate");
const LIST_KEYS = new PeerMethod<null, { ownsKeys: boolean; keys: MasterKeyName[] }>("keys.list");
const ADD_KEYS = new PeerMethod<{ exportedHex: string }, void>("keys.add");
const REWRAP = new PeerMethod<{ shard: GroupId; key: MasterKeyName }, "changed" | "unchanged" | "not leader">(
  "keys.rewrap",
);
/** Answers once nothing on the node needs an older key. */
const SCRUB = new PeerMethod<null, void>("keys.scrub");

/** Changes a region's master key while it serves. Each replica wraps its own copy anew, so no key enters a log. */
export class KeyRotations {
  readonly #context: TenantContext;
  #rotating: Promise<KeyRotation> | undefined;

  constructor(context: TenantContext) {
    this.#context = context;
    const { directory, keyring, ownsKeys, pool, peers } = context;
    ROTATE_REGION.serve(peers, () => {
      this.#rotating ??= this.#rotateHere().finally(() => {
        this.#rotating = undefined;
      });
      return this.#rotating;
    });
    this.#serveRegion(LIST_KEYS, async () => {
      keyring.reload();
      return { ownsKeys, keys: keyring.keys.map(({ id, fileName }) => ({ id, fileName })) };
    });
    this.#serveRegion(ADD_KEYS, async ({ exportedHex }) => {
      if (ownsKeys) keyring.add(Buffer.from(exportedHex, "hex"));
    });
    this.#serveRegion(REWRAP, ({ shard, key }) => this.#rewrapHere(shard, key));
    this.#serveRegion(SCRUB, async () => {
      // A node does not start without the key that its stored copy of the directory names.
      await directory.refresh();
      await directory.save();
      for (const shard of pool.shards()) {
        await patientBarrier(shard.group);
        await shard.scrub();
      }
    });
  }

  /** From any node, for one region or for all that have nodes. */
  async rotate(region: string): Promise<KeyRotation[]> {
    const { directory, peers } = this.#context;
    await directory.refresh();
    const regions = [...directory.state.regions.keys()].filter((name) => nodesOf(directory.state, name).length > 0);
    if (region !== "" && !regions.includes(region)) {
      throw new TallystickError("NotFound", "No region of that name has a node. See `tallystick region list`.");
    }
    const rotations: KeyRotation[] = [];
    for (const name of region === "" ? regions : [region]) {
      const nodes = nodesOf(directory.state, name);
      const coordinator = nodes.find((node) => node.id === peers.self.node) ?? (nodes[0] as NodeRecord);
      rotations.push(await this.#ask(coordinator, ROTATE_REGION, null));
    }
    return rotations;
  }

  async #rotateHere(): Promise<KeyRotation> {
    const { directory, region, logger } = this.#context;
    await directory.refresh();
    const nodes = nodesOf(directory.state, region);
    const before = directory.state.regions.get(region)?.keyFingerprint;
    const key = await this.#keyThatAllHave(nodes);
    // Recorded first, so that no node without the key can join from here on.
    await directory.update((state) => {
      const record = state.regions.get(region);
      if (nodesOf(state, region).some((node) => !nodes.some((asked) => asked.id === node.id))) {
        throw new TallystickError("Conflict", `A node joined the region ${region} during the rotation. Run it again.`);
      }
      return record ? [{ table: "regions", key: region, value: { ...record, keyFingerprint: key.id } }] : [];
    });
    let changed = before !== key.id;
    for (const shard of [...directory.state.shards.values()]) {
      if (shard.region === region && shard.founded && (await this.#rewrap(shard.id, nodes, key))) changed = true;
    }
    await Promise.all(nodes.map((node) => this.#ask(node, SCRUB, null)));
    if (changed) logger.info({ key: key.id }, "master key rotated");
    return { region, keyId: key.id, keyFile: key.fileName, changed };
  }

  /** A replica that lacked the key could not apply the rotation, and would have to stop. */
  async #keyThatAllHave(nodes: readonly NodeRecord[]): Promise<MasterKeyName> {
    const { keyring } = this.#context;
    const list = () => Promise.all(nodes.map((node) => this.#ask(node, LIST_KEYS, null)));
    let holdings = await list();
    if (holdings.every((holding) => holding.ownsKeys)) {
      keyring.create();
      const exportedHex = Buffer.from(keyring.export()).toString("hex");
      await Promise.all(nodes.map((node) => this.#ask(node, ADD_KEYS, { exportedHex })));
      holdings = await list();
    }
    const held = holdings.flatMap((holding) => holding.keys).sort(byAge);
    const { id, fileName } = held.at(-1) ?? keyring.newest();
    const lacking = nodes.filter((_, index) => !holdings[index]?.keys.some((key) => key.id === id));
    if (lacking.length === 0) return { id, fileName };
    throw new TallystickError(
      "Conflict",
      `The newest master key, ${fileName} (${id}), is missing on ${lacking.map((node) => node.address).join(", ")}. ` +
        "Copy it into the key directory there, and rotate again.",
    );
  }

  /** Tells whether the shard had another key. */
  async #rewrap(shard: GroupId, nodes: readonly NodeRecord[], key: MasterKeyName): Promise<boolean> {
    let answers: string[] = [];
    const foundLeader = await waitFor(async () => {
      answers = await Promise.all(nodes.map((node) => this.#ask(node, REWRAP, { shard, key })));
      return answers.some((answer) => answer !== "not leader");
    }, LEADER_SEARCH_MS);
    if (foundLeader) return answers.includes("changed");
    throw new TallystickError("Unavailable", `The shard ${shard} has no leader. Keep the old key, and rotate again.`);
  }

  async #rewrapHere(shardId: GroupId, key: MasterKeyName): Promise<"changed" | "unchanged" | "not leader"> {
    const shard = this.#context.pool.get(shardId);
    if (shard === undefined) return "not leader";
    try {
      const tenure = await shard.lead();
      const changed = shard.key !== undefined && shard.key.id !== key.id;
      await tenure.execute({ type: "rotateKey", key });
      return changed ? "changed" : "unchanged";
    } catch (error) {
      if (error instanceof NotLeaderError) return "not leader";
      throw error;
    }
  }

  async #ask<Request, Reply>(node: NodeRecord, method: PeerMethod<Request, Reply>, request: Request): Promise<Reply> {
    try {
      return await method.call(this.#context.peers, { node: node.id, region: node.region }, request, STEP_TIMEOUT_MS);
    } catch (cause) {
      if (cause instanceof TallystickError && !cause.retriable) throw cause;
      // Not retriable as it stands: somebody has to bring the node back, or remove it.
      throw new TallystickError(
        "Conflict",
        `The rotation stopped at the node ${node.address} (${messageOf(cause)}). ` +
          "It needs every node of the region: keep the old key, and rotate again once they all answer.",
        { cause },
      );
    }
  }

  #serveRegion<Request, Reply>(
    method: PeerMethod<Request, Reply>,
    handler: (request: Request) => Promise<Reply>,
  ): void {
    method.serve(this.#context.peers, (request, from) => {
      if (from.region === this.#context.region) return handler(request);
      throw new TallystickError("Forbidden", "A region's master keys are managed only by its own nodes.");
    });
  }
}

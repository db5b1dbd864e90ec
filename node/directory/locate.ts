import { TallystickError } from "../../core/errors.js";
import type { LocateRequest, LocateResponse } from "../../proto/generated/tallystick/v1/cluster.js";
import type { Credential } from "../api/call.js";
import { type GroupId, NotLeaderError } from "../cluster/group.js";
import { invalidToken, organizationOfToken } from "../tenants/tokens.js";
import { nodesOf, regionOf } from "./lookups.js";
import type { Parts } from "./parts.js";
import { PeerMethod } from "./peer-method.js";
import { rank } from "./rank.js";

const JUDGE_TIMEOUT_MS = 3000;

/** Only a shard knows its organizations' tokens. Nothing but the verdict comes back, so it may cross regions. */
const JUDGE_TOKEN = new PeerMethod<{ shard: GroupId; token: string }, boolean>("member.token");

/** Tells callers where to go, from this node's copy of the directory. */
export class Locator {
  readonly #parts: Parts;
  readonly #refresh: () => Promise<void>;

  constructor(parts: Parts, refresh: () => Promise<void>) {
    this.#parts = parts;
    this.#refresh = refresh;
    JUDGE_TOKEN.serve(parts.peers, ({ shard, token }) => this.#judgeHere(shard, token));
  }

  async locate(request: LocateRequest, credential: Credential): Promise<LocateResponse> {
    // An organization that has moved must not be sent back to where it was.
    await this.#refresh();
    const { state } = this.#parts.directory;
    const organization =
      state.organizations.get(request.organizationId) ?? state.organizationByNameHash(request.organizationNameHash);
    if (credential.kind === "tenant" && (await this.organizationOf(credential.token)) !== organization?.id) {
      throw new TallystickError("Forbidden", "This token is for another organization.");
    }
    if (organization !== undefined) {
      const region = regionOf(state, organization.shard);
      const addresses = this.#holders(organization.shard).map(({ address }) => address);
      return { organizationId: organization.id, region, addresses, local: region === this.#parts.region };
    }
    if (request.region === "") {
      throw new TallystickError("NotFound", "There is no such organization. List them with: tallystick org list");
    }
    if (!state.regions.has(request.region)) {
      throw new TallystickError("NotFound", "There is no such region. List them with: tallystick region list");
    }
    const nodes = rank(nodesOf(state, request.region), ({ id, role }) => [role === "leaving", !this.#parts.isUp(id)]);
    const addresses = nodes.flatMap(({ id }) => this.#parts.addressOf(id) ?? []);
    return { organizationId: "", region: request.region, addresses, local: request.region === this.#parts.region };
  }

  /** The id of the organization whose shard accepts the token. Unauthorized if none does. */
  async organizationOf(token: string): Promise<string> {
    const own = this.#parts.directory.state.organizations.get(organizationOfToken(token) ?? "");
    if (own === undefined || !(await this.#judge(own.shard, token))) throw invalidToken();
    return own.id;
  }

  /** Every node with a replica, this one included, best first. */
  #holders(shard: GroupId) {
    const { replicas, replicasOf, host, nodeId, peers } = this.#parts;
    const own = replicas.get(shard) === undefined ? [] : [{ node: nodeId, address: peers.self.address }];
    return rank([...own, ...replicasOf(shard)], ({ node }) => [node !== host.get(shard)?.leader]);
  }

  async #judge(shard: GroupId, token: string): Promise<boolean> {
    for (const { node } of this.#holders(shard)) {
      const verdict = JUDGE_TOKEN.call(this.#parts.peers, { node }, { shard, token }, JUDGE_TIMEOUT_MS);
      const isValid = await verdict.catch(() => undefined);
      if (isValid !== undefined) return isValid;
    }
    throw new TallystickError("Unavailable", "No node that can check this token answers. Try again shortly.");
  }

  async #judgeHere(shardId: GroupId, token: string): Promise<boolean> {
    const shard = this.#parts.replicas.get(shardId);
    if (shard === undefined) throw new NotLeaderError(undefined);
    return shard.acceptsToken(token);
  }
}

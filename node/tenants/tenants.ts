import { TallystickError } from "../../core/errors.js";
import { organizationNameHash } from "../../core/organization-name.js";
import { requireTenantName } from "../../core/tenant-name.js";
import {
  CreateOrganizationRequest,
  CreateTokenRequest,
  CreateTokenResponse,
  DeleteOrganizationRequest,
  ListOrganizationsRequest,
  ListOrganizationsResponse,
  ListTokensRequest,
  ListTokensResponse,
  MoveOrganizationRequest,
  OrganizationPlace,
  ReserveOrganizationRequest,
  RevokeTokenRequest,
  RotateKeysRequest,
  RotateKeysResponse,
  SagaProgress,
} from "../../proto/generated/tallystick/v1/tenant.js";
import type { IncomingCall, Service } from "../api/call.js";
import { newVault } from "../vault/catalog/commands.js";
import { noSuchOrganization } from "../vault/refusals.js";
import { ReplicaComparison } from "../vault/replica-comparison.js";
import type { Shard } from "../vault/shard.js";
import { createClusterToken, listClusterTokens, revokeClusterToken } from "./cluster-tokens.js";
import { decodeRequest, type TenantContext } from "./context.js";
import { KeyRotations } from "./key-rotation.js";
import { answerOrganizationCall, describeOrganization } from "./organization-calls.js";
import { deleteOrganization, listOrganizations, moveOrganization, reserveOrganization } from "./organizations.js";
import { TENANT_RULES } from "./rules.js";
import { SAGA_TIMES, SagaRunner, type SagaTimes } from "./saga-runner.js";

const DEFAULT_NAME = "default";

/** TenantService, and the background work of this node's shards. Construct it before any shard gets a call. */
export class Tenants {
  /** Answers the methods of cluster scope. The others arrive through `Shard.call`. */
  readonly service: Service = { rules: TENANT_RULES, handle: (call) => this.#answerClusterCall(call) };
  readonly #context: TenantContext;
  readonly #sagas: SagaRunner;
  readonly #rotations: KeyRotations;
  readonly #comparison: ReplicaComparison;

  constructor(context: TenantContext, times: SagaTimes = SAGA_TIMES) {
    this.#context = context;
    this.#sagas = new SagaRunner(context, times);
    this.#rotations = new KeyRotations(context);
    this.#comparison = new ReplicaComparison(context);
    context.pool.administerWith((shard, call, access) =>
      access === undefined
        ? this.#createOrganization(shard, call)
        : answerOrganizationCall(shard, call, access, context.region),
    );
  }

  start(): void {
    this.#sagas.start();
    this.#comparison.start();
  }

  async close(): Promise<void> {
    this.#sagas.stop();
    this.#comparison.stop();
  }

  /** On the founder, while it leads the first shard: makes the organization and the vault "default". Safe to repeat. */
  async ensureDefaults(): Promise<void> {
    const { directory, pool, region } = this.#context;
    const nameHash = organizationNameHash(DEFAULT_NAME);
    const known = directory.state.organizationByNameHash(nameHash);
    const { id } = known?.state === "active" ? known : await reserveOrganization(directory, nameHash, region);
    const shard = pool.get(directory.state.organizations.get(id)?.shard ?? "");
    if (shard === undefined) throw new TallystickError("Unavailable", "The first shard is not open on this node yet.");
    await this.#sagas.completeCreation(shard, id, DEFAULT_NAME);
    const tenure = await shard.lead();
    if (shard.catalog.tenant(id)?.vaultsByName.has(DEFAULT_NAME)) return;
    const vault = newVault(DEFAULT_NAME);
    await tenure.execute({ type: "createVault", organization: id, vault, requestId: "init", actor: "init" });
  }

  async #createOrganization(shard: Shard, call: IncomingCall): Promise<Uint8Array> {
    const { name } = decodeRequest(CreateOrganizationRequest, call);
    requireTenantName("An organization", name);
    await this.#sagas.completeCreation(shard, call.header.organization, name);
    const tenant = shard.catalog.tenant(call.header.organization);
    if (tenant === undefined) throw noSuchOrganization();
    return describeOrganization(tenant, this.#context.region);
  }

  async #answerClusterCall(call: IncomingCall): Promise<Uint8Array> {
    const { directory, region } = this.#context;
    const { credential, deadlineMs } = call;
    if (credential.kind !== "cluster") throw new TallystickError("Forbidden", `${call.method} needs a cluster token.`);
    const { actor } = credential;
    switch (call.method) {
      case "ReserveOrganization": {
        const request = decodeRequest(ReserveOrganizationRequest, call);
        const home = request.region === "" ? region : request.region;
        return OrganizationPlace.encode(await reserveOrganization(directory, request.nameHash, home)).finish();
      }
      case "ListOrganizations": {
        const { cursor } = decodeRequest(ListOrganizationsRequest, call);
        return ListOrganizationsResponse.encode(await listOrganizations(directory, cursor)).finish();
      }
      case "MoveOrganization": {
        const request = decodeRequest(MoveOrganizationRequest, call);
        return SagaProgress.encode(await moveOrganization(directory, request, { actor, deadlineMs })).finish();
      }
      case "DeleteOrganization": {
        const { organizationId } = decodeRequest(DeleteOrganizationRequest, call);
        return SagaProgress.encode(await deleteOrganization(directory, organizationId, deadlineMs)).finish();
      }
      case "CreateClusterToken": {
        const request = decodeRequest(CreateTokenRequest, call);
        return CreateTokenResponse.encode(await createClusterToken(directory, request, actor)).finish();
      }
      case "ListClusterTokens": {
        const { cursor } = decodeRequest(ListTokensRequest, call);
        return ListTokensResponse.encode(await listClusterTokens(directory, cursor)).finish();
      }
      case "RevokeClusterToken":
        await revokeClusterToken(directory, decodeRequest(RevokeTokenRequest, call).id);
        return new Uint8Array();
      case "RotateKeys": {
        const regions = await this.#rotations.rotate(decodeRequest(RotateKeysRequest, call).region);
        return RotateKeysResponse.encode({ regions }).finish();
      }
      default:
        throw new TallystickError("Internal", `${call.method} is answered by a shard.`);
    }
  }
}

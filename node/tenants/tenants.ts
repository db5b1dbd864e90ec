import { TallystickError } from "../../core/errors.js";
import { organizationNameHash } from "../../core/organization-name.js";
import { requireTenantName } from "../../core/tenant-name.js";
import { CreateOrganizationRequest, TenantServiceDefinition } from "../../proto/generated/tallystick/v1/tenant.js";
import type { IncomingCall, Service } from "../api/call.js";
import { decodeRequest } from "../api/decode-request.js";
import { typedService } from "../api/typed-service.js";
import { newVault } from "../vault/catalog/commands.js";
import { noSuchOrganization } from "../vault/refusals.js";
import { ReplicaComparison } from "../vault/replica-comparison.js";
import type { Shard } from "../vault/shard.js";
import { createClusterToken, listClusterTokens, revokeClusterToken } from "./cluster-tokens.js";
import type { TenantContext } from "./context.js";
import { KeyRotations } from "./key-rotation.js";
import { answerOrganizationCall, describeOrganization } from "./organization-calls.js";
import { deleteOrganization, listOrganizations, moveOrganization, reserveOrganization } from "./organizations.js";
import { TENANT_RULES } from "./rules.js";
import { SagaRunner } from "./saga-runner.js";

const DEFAULT_NAME = "default";

/** TenantService, and the background work of this node's shards. Construct it before any shard gets a call. */
export class Tenants {
  /** Answers the methods of cluster scope. The others arrive through `Shard.call`. */
  readonly service: Service;
  readonly #context: TenantContext;
  readonly #sagas: SagaRunner;
  readonly #rotations: KeyRotations;
  readonly #comparison: ReplicaComparison;

  constructor(context: TenantContext) {
    this.#context = context;
    this.#sagas = new SagaRunner(context);
    this.#rotations = new KeyRotations(context);
    this.#comparison = new ReplicaComparison(context);
    this.service = this.#clusterService();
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
    const { name } = decodeRequest(CreateOrganizationRequest, call.request);
    requireTenantName("An organization", name);
    await this.#sagas.completeCreation(shard, call.header.organization, name);
    const tenant = shard.catalog.tenant(call.header.organization);
    if (tenant === undefined) throw noSuchOrganization();
    return describeOrganization(tenant, this.#context.region);
  }

  #clusterService(): Service {
    const { directory, region } = this.#context;
    const { methods } = TenantServiceDefinition;
    const ofClusterScope = {
      reserveOrganization: methods.reserveOrganization,
      listOrganizations: methods.listOrganizations,
      moveOrganization: methods.moveOrganization,
      deleteOrganization: methods.deleteOrganization,
      createClusterToken: methods.createClusterToken,
      listClusterTokens: methods.listClusterTokens,
      revokeClusterToken: methods.revokeClusterToken,
      rotateKeys: methods.rotateKeys,
    };
    return typedService(ofClusterScope, TENANT_RULES, {
      reserveOrganization: (request) => reserveOrganization(directory, request.nameHash, request.region || region),
      listOrganizations: ({ cursor }) => listOrganizations(directory, cursor),
      moveOrganization: (request, call) =>
        moveOrganization(directory, request, { actor: actorOf(call), deadlineMs: call.deadlineMs }),
      deleteOrganization: ({ organizationId }, call) => deleteOrganization(directory, organizationId, call.deadlineMs),
      createClusterToken: (request, call) => createClusterToken(directory, request, actorOf(call)),
      listClusterTokens: ({ cursor }) => listClusterTokens(directory, cursor),
      revokeClusterToken: ({ id }) => revokeClusterToken(directory, id).then(() => ({})),
      rotateKeys: async (request) => ({ regions: await this.#rotations.rotate(request.region) }),
    });
  }
}

function actorOf({ credential, method }: IncomingCall): string {
  if (credential.kind === "cluster") return credential.actor;
  throw new TallystickError("Forbidden", `${method} needs a cluster token.`);
}

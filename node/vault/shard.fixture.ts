import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pino } from "pino";
import { onTestFinished } from "vitest";
import { TenantServiceDefinition } from "../../proto/generated/tallystick/v1/tenant.js";
import { VaultServiceDefinition } from "../../proto/generated/tallystick/v1/vault.js";
import type { Credential } from "../api/call.js";
import { Nodes, scratchDirectory, type TestNode, until } from "../cluster/nodes.fixture.js";
import { Keyring } from "../storage/keyring.js";
import { newOrganizationId } from "../tenants/ids.js";
import { answerOrganizationCall } from "../tenants/organization-calls.js";
import { toWire } from "./ledger/ledger.fixture.js";
import { ReplicaComparison } from "./replica-comparison.js";
import type { Shard } from "./shard.js";
import { ShardPool } from "./shard-pool.js";

export const SHARD_ID = "eu-1";
const SCHEMA = "type document {\n  relation viewer: user\n  permission view = viewer\n}";
const ADMIN: Credential = { kind: "cluster", actor: "tok_admin", role: "admin" };

const METHODS = { ...VaultServiceDefinition.methods, ...TenantServiceDefinition.methods };
type Method = keyof typeof METHODS;
type RequestOf<M extends Method> = Parameters<(typeof METHODS)[M]["requestType"]["fromPartial"]>[0];
type ResponseOf<M extends Method> = ReturnType<(typeof METHODS)[M]["responseType"]["decode"]>;

export function newKeyring(): Keyring {
  const keyring = new Keyring(scratchDirectory());
  keyring.create();
  return keyring;
}

export function openPool(directory: string, keyring: Keyring) {
  const logs: string[] = [];
  const logger = pino({}, { write: (line) => void logs.push(line) });
  const fatal: Error[] = [];
  const onFatal = (error: Error) => void fatal.push(error);
  const pool = new ShardPool({ directory, keyring, cacheBytes: 16 << 20, logger, onFatal });
  pool.administerWith((shard, call, access) => answerOrganizationCall(shard, call, access!, "eu"));
  onTestFinished(() => pool.close());
  return { pool, logger, logs, fatal };
}

/** One replica with a real worker, file, log and peer connections, in this process. */
export class TestReplica {
  node!: TestNode;
  shard!: Shard;
  logs: string[] = [];
  stop!: () => Promise<void>;
  readonly directory = scratchDirectory();
  readonly file = join(this.directory, `${SHARD_ID}.db`);

  constructor(
    readonly keyring = newKeyring(),
    readonly nodes = new Nodes(),
  ) {}

  async start(how: "found" | "open"): Promise<this> {
    const { pool, logger, logs } = openPool(this.directory, this.keyring);
    const node = await this.nodes.start({ directory: this.directory });
    const comparison = new ReplicaComparison({ peers: node.peers, pool, logger });
    this.stop = async () => {
      comparison.stop();
      await node.stop();
      await pool.close();
    };
    onTestFinished(this.stop);
    const shard = await pool.open(SHARD_ID);
    shard.attach(await node.host[how](SHARD_ID, shard, { regional: true }));
    comparison.start();
    return Object.assign(this, { node, shard, logs });
  }

  /** By default about the vault "docs" of "acme", as the cluster's administrator. */
  async call<M extends Method>(method: M, request: RequestOf<M> = {}, as: Credential | string = ADMIN) {
    const { name, requestType, responseType } = METHODS[method];
    const header = { organization: "acme", vault: "docs", requestId: "", ...request.header };
    const response = await this.shard.call({
      method: name,
      header,
      request: requestType.encode(requestType.fromPartial({ ...request, header }) as never).finish(),
      credential: typeof as === "string" ? { kind: "tenant", token: as } : as,
      session: 0,
      deadlineMs: Date.now() + 100_000,
    });
    return responseType.decode(response) as ResponseOf<M>;
  }

  async createTenant(organization: string, ...vaults: string[]): Promise<string> {
    const id = newOrganizationId();
    await (await this.shard.lead()).execute({ type: "createOrganization", organization: id, name: organization });
    for (const name of vaults) {
      await this.call("createVault", { header: { organization }, name });
      await this.call("deploySchema", { header: { organization, vault: name }, schema: SCHEMA });
    }
    return id;
  }

  grant(user: string, header: RequestOf<"write">["header"] = {}, as?: string) {
    return this.call("write", { header, operations: [{ write: toWire(`document:readme#viewer@user:${user}`) }] }, as);
  }

  async mayView(user: string, header: RequestOf<"check">["header"] = {}, as?: string): Promise<boolean> {
    const question = { subject: `user:${user}`, permission: "view", resource: "document:readme" };
    const { decision } = await this.call("check", { header, ...question }, as);
    return decision === 1;
  }

  /** All that the replica has on disk. */
  storedBytes(): Buffer {
    return Buffer.concat(readdirSync(this.directory).map((name) => readFileSync(join(this.directory, name))));
  }
}

/** A lone replica that holds "acme" with the vault "docs". */
export async function loneReplica(): Promise<TestReplica> {
  const replica = await new TestReplica().start("found");
  await replica.createTenant("acme", "docs");
  return replica;
}

/** Three voters that hold "acme" with the vaults "docs" and "other". */
export async function threeReplicas() {
  const first = await new TestReplica().start("found");
  await first.createTenant("acme", "docs", "other");
  const join = () => new TestReplica(first.keyring, first.nodes).start("open");
  const replicas = [first, await join(), await join()];
  /** A loaded machine may hold an election at any time. */
  const onLeader = <Value>(work: (leader: TestReplica) => Promise<Value>) =>
    until(() => work(replicas.find(({ shard }) => shard.leading) ?? first));
  for (const { node } of replicas.slice(1)) {
    await onLeader(({ shard }) => shard.group.addLearner(node.id));
    await onLeader(({ shard }) => shard.group.promote(node.id));
  }
  return { replicas, onLeader };
}

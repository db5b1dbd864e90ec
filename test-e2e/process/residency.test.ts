import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pino } from "pino";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { NodeCertificates } from "../../node/api/certificates.js";
import { peerSecurity } from "../../node/api/transport-security.js";
import { PeerNetwork } from "../../node/cluster/peer-network.js";
import { SNAPSHOT_STREAM } from "../../node/cluster/raft-codec.js";
import { EXPORT_METHOD } from "../../node/tenants/move-transfer.js";
import { joinParts } from "../../node/vault/log-entries.js";
import type { Client } from "../../sdk/index.js";
import { testAuthority, writeCertificates } from "../support/certificates.js";
import { settled } from "../support/cluster-state.js";
import { idOf, useSandbox } from "../support/membership.js";
import { eventually, type NodeProcess } from "../support/processes.js";
import { bytesUnder, found, sealedSamples } from "../support/stored-data.js";
import { Wiretap } from "../support/wiretap.js";

/** Four blocks and an entity. */
const SEALED_ROWS = 5;

describe("two regions", () => {
  const { sandbox, connect } = useSandbox();
  const kinds = [
    "organization",
    "vault",
    "type",
    "relation",
    "resource",
    "subject",
    "key",
    "value",
    "request",
    "note",
  ] as const;
  const marker = Object.fromEntries(kinds.map((kind) => [kind, `${kind}${randomBytes(6).toString("hex")}`])) as Record<
    (typeof kinds)[number],
    string
  >;
  const markers = Object.values(marker);
  const resource = `${marker.type}:${marker.resource}`;
  const subject = `user:${marker.subject}`;
  const taps = new Map<NodeProcess, Wiretap>();
  let eu: NodeProcess[];
  let us: NodeProcess[];
  let admin: Client;
  let tenantToken: string;
  let vaultId: string;
  let masterKey: string;
  /** Pieces of the vault's ciphertext, for each node of "eu". */
  let samples: Buffer[][];

  async function tapped(region: string, ...flags: string[]): Promise<NodeProcess> {
    const tap = await new Wiretap().listen();
    const node = await sandbox.node("serve", [
      "--region",
      region,
      "--advertise",
      tap.address,
      "--log-level",
      "debug",
      ...flags,
    ]);
    tap.target = node.address;
    taps.set(node, tap);
    return node.start();
  }
  const vaultOf = (client: Client) => client.organization(marker.organization).vault(marker.vault);
  /** All that the nodes of "us" have sent or received, from clients too. */
  const trafficOfUs = () =>
    Buffer.concat([...taps].map(([node, tap]) => tap.traffic(us.includes(node) ? undefined : us.map(idOf))));
  const throughTap = (node: NodeProcess) => ({ hosts: [taps.get(node)!.address] });

  afterAll(() => {
    for (const tap of taps.values()) tap.close();
  });

  beforeAll(async () => {
    const founder = await tapped("us");
    const { token } = await sandbox.cliJson(["init", "--host", founder.address]);
    const joining = (region: string) => tapped(region, "--join", taps.get(founder)!.address);
    const [first, second, third] = await Promise.all([joining("eu"), joining("eu"), joining("us")]);
    eu = [first, second];
    us = [founder, third];
    // Every client starts at the wrong region.
    admin = await connect([], token, throughTap(founder));
    await settled(admin, 4);

    await admin.admin.organizations.create(marker.organization, { region: "eu" });
    vaultId = (await admin.admin.vaults.create(marker.organization, marker.vault)).id;
    const scope = { organization: marker.organization, vault: marker.vault };
    tenantToken = (await admin.admin.tokens.create({ ...scope, role: "admin", description: marker.note })).token;
    const vault = vaultOf(await connect([], tenantToken, throughTap(founder)));
    await vault.schema.deploy(`type ${marker.type} {\n relation ${marker.relation}: user\n}`);
    await vault.relationships.write({ resource, relation: marker.relation, subject }, { requestId: marker.request });
    await vault.entities.set(marker.key, Buffer.from(marker.value));
    expect(await vault.check(subject, marker.relation, resource)).toBe(true);
    await expect(vault.check(subject, marker.key, resource)).rejects.toThrow(marker.key);
    await expect(admin.organization(marker.organization).vault(marker.note).describe()).rejects.toThrow();
    await admin.admin.organizations.list();
    await admin.admin.backups.create({ eu: sandbox.path("backup-eu"), us: sandbox.path("backup-us") });

    const keys = join(first.data, "keys");
    masterKey = readFileSync(join(keys, readdirSync(keys)[0]!), "utf8")
      .trim()
      .split(" ")[1]!;
    const committedSamples = ({ data }: NodeProcess) =>
      eventually("the lazy commit", () => {
        const some = sealedSamples(data);
        return some.length === SEALED_ROWS && some;
      });
    samples = await Promise.all(eu.map(committedSamples));
  });

  test("nothing of a vault reaches the other region's disks, connections or backups, even as ciphertext", () => {
    for (const [at, node] of eu.entries()) {
      expect(found(bytesUnder(node.data), [vaultId, masterKey, ...samples[at]!])).toHaveLength(2 + SEALED_ROWS);
    }
    expect(found(Buffer.concat(eu.map((node) => taps.get(node)!.traffic())), markers)).toEqual(markers);
    expect(found(trafficOfUs(), eu.map(idOf))).toHaveLength(2);

    const traces = [vaultId, masterKey, ...samples.flat()];
    expect(found(trafficOfUs(), [...markers, ...traces])).toEqual([]);
    for (const node of us) expect(found(bytesUnder(node.data), traces)).toEqual([]);
    expect(found(bytesUnder(sandbox.path("backup-us")), traces)).toEqual([]);
  });

  test("no marker and no token is readable in any data directory, backup, log or metric", async () => {
    const secrets = [...markers, tenantToken];
    for (const node of [...eu, ...us]) {
      const metrics = await (await fetch(`http://${node.httpAddress}/metrics`)).text();
      expect(metrics).toContain("tallystick_");
      expect(found(Buffer.concat([bytesUnder(node.data), Buffer.from(metrics)]), secrets)).toEqual([]);
      // A request id is there to be found in the log, and so only in its own region's.
      const unlogged = secrets.filter((secret) => secret !== marker.request || us.includes(node));
      expect(found(Buffer.from(node.output), unlogged)).toEqual([]);
    }
    for (const name of ["backup-eu", "backup-us"]) {
      expect(bytesUnder(sandbox.path(name)).length).toBeGreaterThan(10_000);
      expect(found(bytesUnder(sandbox.path(name)), secrets)).toEqual([]);
    }
  });

  test("with the other region and the directory's quorum down, a region checks, writes, and revokes tokens", async () => {
    const { token: localToken } = await admin.admin.tokens.create({ role: "admin" });
    // A node that lists the tokens first brings its own copy of the directory up to date.
    for (const node of eu) await (await connect([node], localToken)).admin.tokens.list();
    const local = await connect(eu, localToken);
    await Promise.all(us.map((node) => node.stop("SIGKILL")));
    await expect(local.admin.organizations.create("late", { region: "eu", timeoutMs: 2000 })).rejects.toMatchObject({
      retriable: true,
    });

    const vault = vaultOf(await connect(eu, tenantToken));
    await vault.relationships.write({ resource, relation: marker.relation, subject: "user:late" });
    expect(await vault.check("user:late", marker.relation, resource)).toBe(true);
    const { organization } = marker;
    await local.admin.vaults.create(organization, "another");
    const { id, token } = await local.admin.tokens.create({ organization, role: "reader" });
    const doomed = vaultOf(await connect(eu, token));
    expect(await doomed.check(subject, marker.relation, resource)).toBe(true);
    await local.admin.tokens.revoke(id, { organization });
    await expect(doomed.check(subject, marker.relation, resource)).rejects.toMatchObject({ kind: "Unauthorized" });
    await Promise.all(us.map((node) => node.restart()));
    await settled(admin, 4);
  });

  test("a move does bring the ciphertext, but not the master key, and every source replica erases it", async () => {
    await admin.admin.organizations.move(marker.organization, { region: "us", confirm: true });
    const traffic = trafficOfUs();
    expect(found(traffic, [vaultId, masterKey])).toEqual([vaultId]);
    // The rows come from whichever replica leads.
    expect(samples.map((own) => found(traffic, own).length)).toContain(SEALED_ROWS);
    expect(await vaultOf(await connect(eu, tenantToken)).check(subject, marker.relation, resource)).toBe(true);
    for (const node of eu) {
      await eventually(
        "the source to erase",
        () => found(bytesUnder(node.data), [vaultId, ...samples.flat()]).length === 0,
      );
    }
    for (const node of us) expect(found(bytesUnder(node.data), [...markers, masterKey])).toEqual([]);
  });
});

describe("under TLS", () => {
  const { sandbox, connect } = useSandbox();

  test("a certificate that names another region gets no snapshot, export or key of this one", async () => {
    const authority = await testAuthority();
    const issue = (region: string) => writeCertificates(sandbox.path(region), authority, { kind: "node", region });
    await Promise.all([issue("eu"), issue("us")]);
    const { ca, certificate, key } = await writeCertificates(sandbox.path("admin"), authority, { kind: "admin" });
    const node = await sandbox.serve(["--region", "eu", "--certs", sandbox.path("eu")]);
    const tls = { ca, cert: certificate, key };
    const { token, clusterId } = await (await connect([node], undefined, { tls })).admin.cluster.init();
    const admin = await connect([node], token, { tls });
    const shard = (await settled(admin, 1)).groups.find(({ region }) => region === "eu")!.id;
    const { id: organization } = await admin.admin.organizations.get("default");

    async function peerOf(certified: string, claimed: string) {
      const certificates = await NodeCertificates.load(sandbox.path(certified), certified, pino({ enabled: false }));
      const self = { node: randomBytes(8).toString("hex"), region: claimed, clusterId, address: "" };
      const peers = new PeerNetwork({ self, security: peerSecurity(certificates), addressOf: () => undefined });
      onTestFinished(() => {
        peers.close();
        certificates.close();
      });
      const target = { address: node.address };
      const pull = (method: string, request: Uint8Array) =>
        peers.stream(target, method, request)[Symbol.asyncIterator]().next();
      const ask = (method: string) => peers.request(target, method, Buffer.from('{"value":null}'));
      return {
        snapshot: () => pull(SNAPSHOT_STREAM, Buffer.from(shard)),
        export: () => pull(EXPORT_METHOD, joinParts([organization, "no-such-move"])),
        keys: () => ask("member.keys"),
        keyNames: () => ask("keys.list"),
      };
    }

    expect(String(Buffer.from(await (await peerOf("eu", "eu")).keyNames()))).toContain("master-1");
    for (const attempt of Object.values(await peerOf("us", "us"))) {
      await expect(attempt()).rejects.toMatchObject({ kind: "Forbidden" });
    }
    for (const attempt of Object.values(await peerOf("us", "eu"))) {
      await expect(attempt()).rejects.toThrow(/certificate is for the region us/);
    }
    const joiner = sandbox.serve(["--region", "eu", "--certs", sandbox.path("us"), "--join", node.address]);
    await expect(joiner).rejects.toThrow(/is for the region us/);
  });
});

import { afterAll, expect } from "vitest";
import { Client, type ClientOptions } from "../../sdk/index.js";
import { type NodeProcess, Sandbox } from "./processes.js";

export const SCHEMA = "type document {\n  relation viewer: user\n  permission view = viewer\n}";

/** A sandbox, and clients of its nodes, that end with the enclosing `describe`. */
export function useSandbox() {
  const sandbox = new Sandbox();
  const clients: Client[] = [];
  afterAll(async () => {
    await Promise.all(clients.map((client) => client.close()));
    await sandbox.close();
  });
  async function connect(nodes: readonly NodeProcess[], token?: string, options: Partial<ClientOptions> = {}) {
    const hosts = nodes.map((node) => node.address);
    const client = await Client.connect({ hosts, token, timeoutMs: 60_000, ...options });
    clients.push(client);
    return client;
  }
  return { sandbox, connect };
}

export function defaultVault(client: Client, organization = "default") {
  return client.organization(organization).vault("default");
}

export function viewer(name: string) {
  return { resource: "document:readme", relation: "viewer", subject: `user:${name}` };
}

/** Proves that the vault still holds an earlier grant, and takes a new one. */
export async function expectServing(client: Client, earlier: string, next: string, organization?: string) {
  const vault = defaultVault(client, organization);
  expect(await vault.check(`user:${earlier}`, "view", "document:readme")).toBe(true);
  await vault.relationships.write(viewer(next));
  expect(await vault.check(`user:${next}`, "view", "document:readme")).toBe(true);
}

export async function seed(client: Client, organization?: string): Promise<void> {
  await defaultVault(client, organization).schema.deploy(SCHEMA);
  await defaultVault(client, organization).relationships.write(viewer("first"));
}

export function idOf(node: NodeProcess): string {
  const lines = node.output.split("\n").filter((line) => line.includes('"msg":"listening"'));
  return JSON.parse(lines.at(-1)!).node;
}

import { Client } from "../../sdk/index.js";
import { settled } from "../../test-e2e/support/cluster-state.js";
import { type NodeProcess, Sandbox } from "../../test-e2e/support/processes.js";

const SCHEMA = "type document { relation viewer: user\n permission view = viewer }";

export interface RunningCluster {
  sandbox: Sandbox;
  nodes: NodeProcess[];
  client: Client;
  vault: ReturnType<ReturnType<Client["organization"]>["vault"]>;
}

/** Three real processes with default settings, all voting, and one client with default settings. */
export async function withCluster<Figures>(measure: (cluster: RunningCluster) => Promise<Figures>): Promise<Figures> {
  const sandbox = new Sandbox();
  let client: Client | undefined;
  try {
    const { nodes, hosts, token } = await sandbox.cluster(3);
    client = await Client.connect({ hosts, token });
    await settled(client, 3);
    const vault = client.organization("default").vault("default");
    await vault.schema.deploy(SCHEMA);
    return await measure({ sandbox, nodes, client, vault });
  } finally {
    await client?.close();
    await sandbox.close();
  }
}

export async function metric(node: NodeProcess, name: string): Promise<number> {
  const text = await (await fetch(`http://${node.httpAddress}/metrics`)).text();
  const value = new RegExp(`^${name}(?:\\{.*\\})? (\\S+)$`, "m").exec(text)?.[1];
  if (value === undefined) throw new Error(`the node exports no ${name}`);
  return Number(value);
}

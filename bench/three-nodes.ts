import { Client } from "../sdk/index.js";
import { settled } from "../test-e2e/support/cluster-state.js";
import { Sandbox } from "../test-e2e/support/processes.js";
import type { Job } from "./driver.js";
import { drive, type Run } from "./run.js";

const SCHEMA = "type document { relation viewer: user }";

/** Single writes and verified strong reads on three voters that start empty, as etcd's members do. */
export async function measureThreeNodes({ seconds, record }: Run): Promise<void> {
  const sandbox = new Sandbox();
  try {
    const { nodes, hosts, token } = await sandbox.cluster(3);
    const client = await Client.connect({ hosts, token });
    try {
      await settled(client, 3);
      await client.organization("default").vault("default").schema.deploy(SCHEMA);
    } finally {
      await client.close();
    }
    const job = (asked: Job) => drive({ client: { hosts, token }, workload: "" }, nodes, asked);
    record("entity-writes", await job({ kind: "entity-set", inFlight: 64, seconds }));
    record("writes", await job({ kind: "write", inFlight: 64, seconds }));
    record("writes-alone", await job({ kind: "write", inFlight: 1, seconds }));
    record("entity-reads", await job({ kind: "entity-get", inFlight: 64, seconds }));
  } finally {
    await sandbox.close();
  }
}

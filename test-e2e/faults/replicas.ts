import { expect } from "vitest";
import type { Client } from "../../sdk/index.js";
import { defaultVault } from "../support/membership.js";

/** Every acknowledged grant is there, and each replica's own history replays to the same root. */
export async function expectNothingLost(client: Client, hosts: readonly string[], granted: readonly string[]) {
  const vault = defaultVault(client);
  const stored = new Set((await vault.export().toArray()).map(({ resource }) => resource));
  expect(granted.filter((resource) => !stored.has(resource))).toEqual([]);

  // An audit of one replica waits for the newest block that the client has verified.
  const height = (await vault.checkpoint()).size - 1;
  const reports = await Promise.all(hosts.map((host) => vault.audit({ host, timeoutMs: 120_000 })));
  const roots = reports.map((report) => `${report.height} ${report.stateRoot}`);
  expect(roots[0]).toMatch(new RegExp(`^${height} [0-9a-f]{64}$`));
  expect(roots).toEqual(hosts.map(() => roots[0]));
}

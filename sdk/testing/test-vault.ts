import { randomBytes } from "node:crypto";
import type { OrganizationClient } from "../client.js";
import type { VaultClient } from "../vault/vault-client.js";

/** A vault of its own on a real node. It needs a token that may create vaults, or a `tallystick dev` node. */
export interface TestVault extends VaultClient, AsyncDisposable {
  readonly name: string;
  /** Makes `cleanup()` leave the vault in place, for a look at it after the test. */
  preserve(): this;
  /** Deletes the vault. `await using` calls it too. */
  cleanup(): Promise<void>;
}

async function create(organization: OrganizationClient): Promise<TestVault> {
  const { vaults } = organization.client.admin;
  const name = `test-${randomBytes(8).toString("hex")}`;
  await vaults.create(organization.name, name);
  let keep = false;
  const cleanup = async () => {
    if (!keep) await vaults.delete(organization.name, name);
    keep = true;
  };
  const vault: TestVault = Object.assign(organization.vault(name), {
    name,
    preserve() {
      keep = true;
      return vault;
    },
    cleanup,
    [Symbol.asyncDispose]: cleanup,
  });
  return vault;
}

async function createWithSchema(organization: OrganizationClient, schema: string): Promise<TestVault> {
  const vault = await create(organization);
  try {
    await vault.schema.deploy(schema);
  } catch (error) {
    await vault.cleanup();
    throw error;
  }
  return vault;
}

export const TestVault = { create, createWithSchema };

import { expect, test, vi } from "vitest";
import { BackupsAdmin } from "./backups.js";
import { OrganizationsAdmin } from "./organizations.js";
import { TokensAdmin } from "./tokens.js";

const transport = { call: vi.fn() };
const tokens = new TokensAdmin(transport);

test.each([
  ["a token for the vault null", () => tokens.create({ role: "admin", organization: "acme", vault: null as never })],
  ["a token for an empty vault name", () => tokens.create({ role: "admin", organization: "acme", vault: "" })],
  ["a token for the organization null", () => tokens.create({ role: "admin", organization: null as never })],
  ["deleting no organization", () => new OrganizationsAdmin(transport, () => {}).delete(undefined as never)],
  ["backups at no location", () => new BackupsAdmin(transport).list(undefined as never)],
])("%s is refused before anything is sent", async (_name, call) => {
  await expect(call()).rejects.toMatchObject({ kind: "InvalidArgument" });
  expect(transport.call).not.toHaveBeenCalled();
});

import { describe, expect, test } from "vitest";
import type { TallystickError } from "../../../core/errors.js";
import { NotLeaderError } from "../../cluster/group.js";
import { until } from "../../cluster/nodes.fixture.js";
import { newOrganizationId } from "../../tenants/ids.js";
import { newTenantToken } from "../../tenants/tokens.js";
import { toWire } from "../ledger/ledger.fixture.js";
import { loneReplica, threeReplicas } from "../shard.fixture.js";
import { QUEUE_LIMITS } from "./admission.js";

const refusalOf = (call: Promise<unknown>) =>
  call.then(
    () => "let in",
    ({ kind, message }: TallystickError) => `${kind}: ${message}`,
  );

describe("tenant tokens", () => {
  test("a token gets one answer about all that it does not cover, whether or not it exists", async () => {
    const replica = await loneReplica();
    const globex = await replica.createTenant("globex", "docs");
    const wiki = await replica.call("createVault", { name: "wiki" });
    const { token } = await replica.call("createToken", { role: "admin", vault: "docs" });
    const answers = async (headers: object[]) =>
      new Set(await Promise.all(headers.map((header) => refusalOf(replica.mayView("ana", header, token)))));

    expect([...(await answers([{}]))]).toEqual(["let in"]);
    const organizations = ["globex", globex, "absent", newOrganizationId(), ""];
    const elsewhere = organizations.flatMap((organization) => [{ organization }, { organization, vault: "absent" }]);
    expect([...(await answers(elsewhere))]).toEqual([expect.stringMatching(/^Forbidden/)]);
    const siblings = ["wiki", wiki.id, "absent", ""].map((vault) => ({ vault }));
    expect([...(await answers(siblings))]).toEqual([expect.stringMatching(/^Forbidden/)]);
    expect(await refusalOf(replica.call("createToken", { role: "admin" }, token))).toMatch(/^Forbidden/);
  });

  test("forged, expired and revoked tokens, and those of a deleted vault, get the same answer", async () => {
    const replica = await loneReplica();
    await replica.call("createVault", { name: "wiki" });
    const expired = await replica.call("createToken", { role: "admin", expiresInMs: 1 });
    const revoked = await replica.call("createToken", { role: "admin" });
    const orphaned = await replica.call("createToken", { role: "admin", vault: "wiki" });
    await replica.call("revokeToken", { id: revoked.details!.id });
    await replica.call("deleteVault", { vault: "wiki" });
    await until(() => expect(Date.now()).toBeGreaterThan(expired.details!.expiresAtMs!));
    const forged = [newTenantToken(revoked.details!.organizationId), newTenantToken(newOrganizationId())];
    const answers = [expired.token, revoked.token, orphaned.token, ...forged].flatMap((token) =>
      ["docs", "absent"].map((vault) => refusalOf(replica.mayView("ana", { vault }, token))),
    );
    expect([...new Set(await Promise.all(answers))]).toEqual([expect.stringMatching(/^Unauthorized/)]);
    expect((await replica.call("listTokens")).tokens).toEqual([]);
  });

  test("roles are enforced, and an organization cannot lift its own limit or reach another's tokens", async () => {
    const replica = await loneReplica();
    await replica.createTenant("globex");
    const tokenOf = async (role: string) => (await replica.call("createToken", { role })).token;
    const [reader, writer, admin] = [await tokenOf("reader"), await tokenOf("writer"), await tokenOf("admin")];
    expect(await refusalOf(replica.grant("ana", {}, reader))).toMatch(/^Forbidden: Write needs the role writer/);
    expect(await refusalOf(replica.grant("ana", {}, writer))).toBe("let in");
    expect(await refusalOf(replica.call("createVault", { name: "x" }, writer))).toMatch(/^Forbidden/);
    expect(await refusalOf(replica.call("createVault", { name: "x" }, admin))).toBe("let in");
    expect(await refusalOf(replica.call("setRateLimit", {}, admin))).toMatch(/needs a cluster token/);
    expect(await refusalOf(replica.call("createOrganization", { name: "x" }, admin))).toMatch(/needs a cluster token/);
    const foreign = await replica.call("createToken", { header: { organization: "globex" }, role: "admin" });
    expect(await refusalOf(replica.call("revokeToken", { id: foreign.details!.id }, admin))).toMatch(/^NotFound/);
  });

  test("a write that was let in is refused if the log puts its token's revocation first", async () => {
    const replica = await loneReplica();
    const { token, details } = await replica.call("createToken", { role: "writer" });
    const command = {
      type: "revokeToken",
      organization: details!.organizationId,
      id: details!.id,
      requestId: "1",
    } as const;
    const revocation = await replica.shard.state.run("encodeCommand", command, undefined);
    const writes = [refusalOf(replica.grant("ana", {}, token)), refusalOf(replica.grant("bob"))];
    await replica.shard.group.propose(revocation);
    expect(await Promise.all(writes)).toEqual([expect.stringMatching(/^Unauthorized/), "let in"]);
    expect([await replica.mayView("ana"), await replica.mayView("bob")]).toEqual([false, true]);
  });

  test("a shard's clock that has run ahead neither lengthens a token's life nor ends another's", async () => {
    const replica = await loneReplica();
    const hourMs = 3_600_000;
    const earlier = await replica.call("createToken", { role: "reader", expiresInMs: hourMs });
    const apply = replica.shard.apply.bind(replica.shard);
    replica.shard.apply = (entries) =>
      apply(entries.map((entry) => ({ ...entry, timeMs: entry.timeMs + 99 * hourMs })));
    const later = await replica.call("createToken", { role: "reader", expiresInMs: hourMs });
    expect(later.details!.expiresAtMs).toBeLessThanOrEqual(Date.now() + hourMs);
    expect(await refusalOf(replica.call("listVaults", {}, earlier.token))).toBe("let in");
  });

  test("a long poll ends when its token is revoked", async () => {
    const replica = await loneReplica();
    const { token, details } = await replica.call("createToken", { role: "reader" });
    const polling = refusalOf(replica.call("readBlocks", { fromHeight: 2, waitMs: 30_000 }, token));
    await replica.mayView("ana");
    await replica.call("revokeToken", { id: details!.id });
    await replica.grant("ana");
    expect(await polling).toMatch(/^Unauthorized/);
  });

  test.each([{ role: "owner" }, { role: "reader", expiresInMs: 0 }, { role: "reader", description: "two\nlines" }])(
    "a malformed request for a token is refused: %j",
    async (request) => {
      const replica = await loneReplica();
      expect(await refusalOf(replica.call("createToken", request))).toMatch(/^InvalidArgument/);
    },
  );
});

describe("sharing a shard", () => {
  test("a rate limit answers with a delay after which a call is let in, and touches nobody else", async () => {
    const replica = await loneReplica();
    await replica.createTenant("globex", "docs");
    await replica.call("setRateLimit", { rateLimit: { callsPerSecond: 2, burst: 3 } });
    const outcomes = await Promise.allSettled(Array.from({ length: 5 }, () => replica.mayView("ana")));
    const refusals = outcomes.flatMap((outcome) => (outcome.status === "rejected" ? [outcome.reason] : []));
    expect(refusals).toMatchObject([{ kind: "RateLimited" }, { kind: "RateLimited" }]);
    expect(refusals[1].retryAfterMs).toBeLessThanOrEqual(500);
    expect(await replica.mayView("ana", { organization: "globex" })).toBe(false);
    await new Promise((resolve) => setTimeout(resolve, refusals[1].retryAfterMs + 1));
    expect(await replica.mayView("ana")).toBe(false);
    await replica.call("setRateLimit", {});
    await Promise.all(Array.from({ length: 10 }, () => replica.mayView("ana")));
  });

  test("a flood is cut off at its bound, and another tenant's check overtakes what was let in", async () => {
    const replica = await loneReplica();
    await replica.createTenant("globex", "docs");
    await replica.mayView("ana", { organization: "globex" });
    const excess = 100;
    let answered = 0;
    const flood = Array.from({ length: QUEUE_LIMITS.vault.calls + excess }, (_, at) =>
      refusalOf(replica.mayView(`u${at}`).then(() => answered++)),
    );
    await replica.mayView("ana", { organization: "globex" });
    expect(answered).toBeLessThan(QUEUE_LIMITS.vault.calls / 2);
    expect((await Promise.all(flood)).filter((answer) => answer.startsWith("RateLimited"))).toHaveLength(excess);
    expect(replica.shard.stats()).toMatchObject({ queuedCalls: 0, refusedCalls: excess });
  });

  test("a flood of lists, which the main thread answers, leaves it time for another tenant", async () => {
    const replica = await loneReplica();
    await replica.createTenant("globex", "docs");
    let answered = 0;
    const flood = Array.from({ length: 200 }, () => replica.call("listVaults", {}).then(() => answered++));
    await new Promise(setImmediate);
    await replica.call("listVaults", { header: { organization: "globex" } });
    expect(answered).toBeLessThan(10);
    await Promise.all(flood);
  });

  test("reads that reach the worker together keep their own vault and consistency", async () => {
    const replica = await loneReplica();
    await replica.createTenant("globex", "docs");
    await replica.grant("ana");
    const headers = [{}, { organization: "globex" }, {}, { atLeastHeight: 3 }, {}];
    const [first, other, second, later, third] = headers.map((header) =>
      replica.mayView("ana", header).catch((error) => error.kind),
    );
    expect(await Promise.all([first, other, second, third])).toEqual([true, false, true, true]);
    await replica.call("write", { operations: [{ delete: toWire("document:readme#viewer@user:ana") }] });
    // On a busy machine it may give up first, but it never answers from the older block.
    expect(await later).toBeOneOf([false, "Unavailable"]);
  });

  test("checks are answered while another tenant's long read is under way", async () => {
    const replica = await loneReplica();
    await replica.createTenant("globex", "docs");
    const operations = Array.from({ length: 3000 }, (_, at) => ({ write: toWire(`document:d${at}#viewer@user:ana`) }));
    await replica.call("write", { operations });
    let done = false;
    const question = { subject: "user:ana", permission: "view", resourceType: "document", page: { limit: 1000 } };
    const lookup = replica.call("lookupResources", question).finally(() => (done = true));
    let checks = 0;
    while (!done) {
      await replica.mayView("ana", { organization: "globex" });
      if (!done) checks++;
    }
    // A page ends early once it has taken a second.
    expect((await lookup).items).not.toHaveLength(0);
    expect(checks).toBeGreaterThan(0);
  });

  test("a flood of writes does not hold back another tenant's", async () => {
    const replica = await loneReplica();
    await replica.createTenant("globex", "docs");
    let acknowledged = 0;
    const flood = Array.from({ length: 4000 }, (_, at) => replica.grant(`u${at}`).then(() => acknowledged++));
    await replica.grant("ana", { organization: "globex" });
    expect(acknowledged).toBeLessThan(2000);
    await Promise.all(flood);
  });
});

test("a follower answers only reads that may lag, and stops believing tenant tokens once it is cut off", async () => {
  const { replicas, onLeader } = await threeReplicas();
  const { token } = await onLeader((leader) => leader.call("createToken", { role: "reader" }));
  const { height } = await onLeader((leader) => leader.grant("ana"));
  const follower = replicas.find(({ shard }) => !shard.leading)!;
  expect(await until(() => follower.mayView("ana", { atLeastHeight: height }, token))).toBe(true);
  for (const other of replicas) if (other !== follower) void other.node.peers.close();
  await until(() => expect(follower.mayView("ana")).rejects.toBeInstanceOf(NotLeaderError));
  await expect(follower.grant("bob")).rejects.toBeInstanceOf(NotLeaderError);
  await expect(follower.mayView("ana", { vault: "absent", atLeastHeight: 0 })).rejects.toBeInstanceOf(NotLeaderError);
  const anHour = { maxStalenessMs: 3_600_000 };
  await until(() => expect(follower.mayView("ana", anHour, token)).rejects.toBeInstanceOf(NotLeaderError));
  await expect(follower.mayView("ana", { maxStalenessMs: 1000 })).rejects.toBeInstanceOf(NotLeaderError);
  expect(await follower.mayView("ana", anHour)).toBe(true);
});

import { describe, expect, test } from "vitest";
import { settled } from "../support/cluster-state.js";
import { defaultVault, expectServing, idOf, seed, useSandbox } from "../support/membership.js";
import { eventually, type NodeProcess } from "../support/processes.js";

describe("recover on more than one survivor", () => {
  const { sandbox, connect } = useSandbox();

  /** Three stopped nodes, of which one voter is lost, and a voter and a learner survive. */
  async function disaster() {
    const { nodes, token } = await sandbox.cluster(2);
    const [lost, first] = nodes as [NodeProcess, NodeProcess];
    const second = await sandbox.serve(["--join", lost.address, "--no-auto-promote"]);
    const client = await connect([first], token);
    await seed(client);
    await settled(client, 3);
    await Promise.all([lost, first, second].map((node) => node.stop("SIGKILL")));
    const recover = async (node: NodeProcess) => {
      const { code } = await sandbox.cli(["cluster", "recover", "--data", node.data, "--lost", idOf(lost), "--yes"]);
      expect(code).toBe(0);
      await node.restart();
    };
    async function expectOneCluster() {
      const { groups } = await settled(client, 2);
      expect(first.output + second.output).not.toContain("invariant broken");
      return groups;
    }
    return { first, second, token, client, recover, expectOneCluster };
  }

  test("the later recovery gives way in each group that both took over, so one cluster results", async () => {
    const { first, second, token, client, recover, expectOneCluster } = await disaster();
    await recover(first);
    await expectServing(client, "first", "between");
    await recover(second);

    const groups = await expectOneCluster();
    for (const group of groups) expect(group.voters.toSorted()).toEqual([idOf(first), idOf(second)].sort());
    await client.admin.cluster.transferLeader(idOf(second));
    await expectServing(await connect([second], token), "between", "after");
    await Promise.all([first, second].map((node) => node.stop()));
  });

  test("of two that each took writes while apart, the earlier prevails, and the other's clients are alarmed", async () => {
    const { first, second, token, client, recover, expectOneCluster } = await disaster();
    await recover(first);
    await eventually("the recovery to be recorded", () => first.output.includes("cluster recovered"));
    await expectServing(client, "first", "earlier");
    await first.stop();
    await recover(second);
    await eventually("the recovery to be recorded", () => second.output.includes("cluster recovered"));
    const misled = await connect([second], token);
    await expectServing(misled, "first", "later");

    await first.restart();
    await expectOneCluster();
    const witness = await connect([second], token);
    await expectServing(witness, "earlier", "after");
    const vault = defaultVault(witness);
    expect(await vault.check("user:later", "view", "document:readme")).toBe(false);
    const reports = await Promise.all([first, second].map(({ address }) => vault.audit({ host: address })));
    expect(reports[1]).toEqual(reports[0]);
    await expect(defaultVault(misled).checkpoint()).rejects.toMatchObject({ kind: "ProofInvalid" });
  });
});

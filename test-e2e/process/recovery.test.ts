import { describe, expect, test } from "vitest";
import { expectServing, idOf, seed, settled, useSandbox } from "../support/membership.js";
import type { NodeProcess } from "../support/processes.js";

describe("recover on more than one survivor", () => {
  const { sandbox, connect } = useSandbox();

  test("the later recovery gives way in each group that both took over, so one cluster results", async () => {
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

    await recover(first);
    await expectServing(client, "first", "between");
    await recover(second);

    const { groups } = await settled(client, 2);
    for (const group of groups) expect(group.voters.toSorted()).toEqual([idOf(first), idOf(second)].sort());
    expect(first.output + second.output).not.toContain("invariant broken");
    await client.admin.cluster.transferLeader(idOf(second));
    await expectServing(await connect([second], token), "between", "after");
  });
});

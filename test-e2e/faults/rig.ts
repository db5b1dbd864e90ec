import { rmSync } from "node:fs";
import { expect } from "vitest";
import { Client } from "../../sdk/index.js";
import { settled, shardLeader } from "../support/cluster-state.js";
import { eventually, type NodeProcess, Sandbox } from "../support/processes.js";
import { TcpProxy } from "./proxy.js";

/** Small, so that a node which misses a few seconds needs a snapshot. */
const RETAINED_ENTRIES = "100";

export interface Member {
  node: NodeProcess;
  proxy: TcpProxy;
  /** Its proxy's: what it advertises, and so what its hello to any peer holds. */
  address: string;
}

/** Real nodes that reach each other only through proxies, which can cut them apart while clients still reach all. */
export class Rig {
  readonly sandbox = new Sandbox();
  readonly members: Member[] = [];
  token = "";
  admin!: Client;

  async start(size: number): Promise<void> {
    for (let count = 0; count < size; count++) {
      let port = 0;
      const proxy = await TcpProxy.start(() => port);
      const address = `127.0.0.1:${proxy.port}`;
      const node = await this.sandbox.node("serve", [
        "--advertise",
        address,
        "--log-retained-entries",
        RETAINED_ENTRIES,
      ]);
      port = Number(node.address.split(":")[1]);
      this.members.push({ node, proxy, address });
    }
    const [founder, ...others] = this.members as [Member, ...Member[]];
    await founder.node.start();
    this.token = (await this.sandbox.cliJson(["init", "--host", founder.address])).token;
    await Promise.all(others.map((member) => this.join(member)));
    this.admin = await this.connect(this.members);
    await this.settle();
  }

  connect(members: readonly Member[]): Promise<Client> {
    return Client.connect({ hosts: members.map(({ address }) => address), token: this.token, timeoutMs: 60_000 });
  }

  /** Waits until the cluster is whole, with every member a voter of every group. */
  async settle(): Promise<void> {
    const size = this.members.length;
    const { groups } = await settled(this.admin, size);
    expect(groups.map(({ voters }) => voters.length)).toEqual([size, size]);
  }

  /** The shard's leader first. */
  async byRole(): Promise<[Member, Member, Member, ...Member[]]> {
    const { address } = await shardLeader(this.admin);
    const leadsFirst = (one: Member, other: Member) =>
      Number(other.address === address) - Number(one.address === address);
    return this.members.toSorted(leadsFirst) as [Member, Member, Member];
  }

  /** Whatever one side sends to the other is lost. */
  cut(senders: readonly Member[], receivers: readonly Member[]): void {
    for (const { address } of senders) {
      for (const { proxy } of receivers) proxy.blackHole(address);
    }
  }

  split(one: readonly Member[], other: readonly Member[]): void {
    this.cut(one, other);
    this.cut(other, one);
  }

  heal(): void {
    for (const { proxy } of this.members) proxy.heal();
  }

  /** Brings a dead member back at its old address with an empty disk, and removes the member that it was. */
  async wipe(member: Member, oldId: string): Promise<void> {
    rmSync(member.node.data, { recursive: true });
    await this.join(member);
    await eventually("the wiped member to be removed", async () => {
      const { nodes } = await this.admin.admin.cluster.status();
      return !nodes.some(({ id }) => id === oldId) || this.admin.admin.cluster.remove(oldId, { wait: false });
    });
  }

  async close(): Promise<void> {
    await this.admin?.close();
    await this.sandbox.close();
    for (const { proxy } of this.members) proxy.close();
  }

  private join({ node, address }: Member) {
    const seeds = this.members.map((member) => member.address).filter((seed) => seed !== address);
    return node.start([...node.args, "--join", seeds.join(",")]);
  }
}

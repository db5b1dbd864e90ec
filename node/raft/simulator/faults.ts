import type { Command } from "../administration.js";
import { isMember } from "../membership.js";
import type { Message } from "../messages.js";
import { settingsFor } from "../settings.js";
import type { Clients } from "./clients.js";
import type { SimulatedNode } from "./node.js";
import { CALM, type World } from "./world.js";

type Fault = (world: World, node: SimulatedNode, clients: Clients) => void;

function restartLater({ timeline, random }: World, node: SimulatedNode): void {
  timeline.after(random.between(0, random.pick([5, 300, 2500])), () => node.start());
}

function administer(world: World, clients: Clients, command: Command): void {
  const leaders = world.nodes.filter(({ replica }) => replica?.raft.leader);
  if (leaders.length > 0)
    clients.call(world.random.pick(leaders), (replica, waiter) => replica.administer(command, waiter));
}

function healLater(world: World): void {
  world.timeline.after(world.random.between(100, 4000), () => world.heal());
}

function changeMembership(world: World, { id }: SimulatedNode, clients: Clients): void {
  const { voters, learners } = world.leader()?.replica?.raft.log.membership ?? world.checker.membership;
  const leaves = voters.includes(id) || (learners.includes(id) && world.random.chance(0.2));
  const kinds = leaves ? (["remove"] as const) : (["add-learner", "promote"] as const);
  for (const kind of kinds) administer(world, clients, { kind, node: id });
}

/** A handover's message arrives when its sender may have given up, and can no longer hear of the election. */
export function delayHandover(world: World, from: SimulatedNode, to: SimulatedNode, message: Message): void {
  world.timeline.after(world.random.between(0, 2000), () => {
    if (world.weather === CALM) return;
    world.isolate(from);
    healLater(world);
    to.run((replica) => replica.receive(from.id, message));
  });
}

/** What can befall a node. Each seed draws its own subset, since some bugs only show when other faults keep away. */
export const FAULTS: Record<string, Fault> = {
  crash(world, node) {
    node.crash();
    restartLater(world, node);
  },
  "restart with another election timeout"(world, node) {
    const { tickMs, promiseMs, leaseMs } = settingsFor(world.random.pick([400, 1000, 2500]));
    node.settings = { ...node.settings, tickMs, promiseMs, leaseMs };
    node.crash();
    restartLater(world, node);
  },
  "power cut"(world) {
    for (const node of world.nodes) {
      node.crash();
      restartLater(world, node);
    }
  },
  pause({ timeline, random }, node) {
    node.pausedUntilMs = timeline.nowMs + random.between(50, 2500);
  },
  "stuck disk"({ timeline, random }, node) {
    node.diskStuckUntilMs = timeline.nowMs + random.between(50, random.pick([500, 4500]));
  },
  isolation(world, node) {
    world.heal();
    world.isolate(node);
    healLater(world);
  },
  split(world) {
    world.heal();
    const side = world.nodes.filter(() => world.random.chance(0.5));
    for (const one of side) {
      for (const other of world.nodes.filter((node) => !side.includes(node))) {
        world.cut(one, other);
        world.cut(other, one);
      }
    }
    healLater(world);
  },
  "one-way partition"(world, node) {
    const outbound = world.random.chance(0.5);
    for (const other of world.nodes) {
      if (world.random.chance(0.7)) world.cut(outbound ? node : other, outbound ? other : node);
    }
    healLater(world);
  },
  // One follower is already asking for votes when the others restart, inside the lease that they granted.
  "spreading partition"(world, node) {
    const leader = world.leader();
    if (!leader) return;
    world.cut(leader, node);
    world.timeline.after(world.random.between(1000, 2000), () => {
      if (world.weather === CALM) return;
      world.isolate(leader);
      for (const other of world.nodes.filter((other) => other !== leader && other !== node)) {
        other.crash();
        other.start();
      }
      healLater(world);
    });
  },
  "wall clock jump"({ random }, node) {
    node.wallOffsetMs = random.between(-5000, 5000);
  },
  // Ticks only drive timeouts, so no number of them may break safety.
  "tick burst"(_, node) {
    for (let count = 0; count < 30; count++) node.run((replica) => replica.tick());
  },
  transfer(world, node, clients) {
    administer(world, clients, { kind: "transfer", node: world.random.chance(0.7) ? node.id : undefined });
  },
  compaction(_, node, clients) {
    clients.call(node, (replica, waiter) => replica.compact(waiter));
  },
  rebuild(_, node, clients) {
    clients.call(node, (replica, waiter) => replica.rebuild(waiter));
  },
};

/** Either of these, never both: a voter that lost its machine needs two others to elect a leader without it. */
export const CHURN: Record<string, Fault> = {
  "membership change": changeMembership,
  "several membership changes"(world, _, clients) {
    for (const node of world.nodes) {
      if (world.random.chance(0.5)) changeMembership(world, node, clients);
    }
  },
  "removed replica destroyed"(world) {
    const members = [
      world.checker.membership,
      ...world.nodes.flatMap(({ replica }) => (replica?.raft.leader ? [replica.raft.log.membership] : [])),
    ];
    for (const node of world.nodes) {
      if (members.some((membership) => isMember(membership, node.id))) continue;
      node.wipeMachine();
      node.disk.destroy();
      restartLater(world, node);
    }
  },
};

export const MACHINE_LOSS: Record<string, Fault> = {
  "machine wiped"(world, node) {
    if (world.machineWasWiped) return;
    world.machineWasWiped = true;
    node.wipeMachine();
    restartLater(world, node);
  },
};

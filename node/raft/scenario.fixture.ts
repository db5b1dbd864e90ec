import { expect } from "vitest";
import type { Command } from "./administration.js";
import type { Message } from "./messages.js";
import { type Settings, settingsFor } from "./settings.js";
import { type Call, Clients } from "./simulator/clients.js";
import type { SimulatedNode } from "./simulator/node.js";
import { Random } from "./simulator/random.js";
import { CALM, World } from "./simulator/world.js";

type Five = [SimulatedNode, SimulatedNode, SimulatedNode, SimulatedNode, SimulatedNode];

export const raftOf = (node: SimulatedNode) => node.replica!.raft;
export const FOR_EVER_MS = 1e9;

/** A calm simulated group that `a` leads, for a test to disturb by hand. The simulator's checker watches throughout. */
export function scenario(voterCount: number, settings: Partial<Settings> = {}) {
  const world = new World({
    random: new Random(1),
    settings: { ...settingsFor(1000), ...settings },
    weather: CALM,
    nodeCount: 5,
    voterCount,
  });
  const clients = new Clients(world);
  const [a, b, c, d, e] = world.nodes as Five;
  const until = (condition: () => unknown, limitMs = 20_000) =>
    expect(
      world.runUntil(() => Boolean(condition()), limitMs),
      `${condition}`,
    ).toBe(true);
  const outcome = (call: Call) => {
    until(() => call.outcome !== "waiting");
    return call.outcome;
  };
  const administer = (node: SimulatedNode, kind: Command["kind"], target: SimulatedNode) =>
    clients.call(node, (replica, waiter) => replica.administer({ kind, node: target.id }, waiter));
  const write = (node: SimulatedNode, count = 1) => {
    for (let done = 0; done < count; done++) expect(outcome(clients.write(node))).toBe("done");
  };
  /** Keeps the messages that match from arriving, and returns the list that they collect in. */
  const intercept = (matches: (message: Message, from: SimulatedNode, to: SimulatedNode) => boolean) => {
    const caught: Message[] = [];
    world.filter = (from, to, message) => !(matches(message, from, to) && caught.push(message));
    return caught;
  };
  const deliver = (from: SimulatedNode, to: SimulatedNode, message: Message) =>
    to.run((replica) => replica.receive(from.id, message));

  until(() => world.leader()?.replica?.canReadStrong());
  expect(outcome(administer(world.leader()!, "transfer", a))).toBe("done");
  world.runFor(1000);
  return { world, clients, a, b, c, d, e, until, outcome, administer, write, intercept, deliver };
}

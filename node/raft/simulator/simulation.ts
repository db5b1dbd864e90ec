import type { Marker } from "../markers.js";
import { isMember } from "../membership.js";
import { type Settings, settingsFor } from "../settings.js";
import { fail } from "./checker.js";
import { type Call, Clients } from "./clients.js";
import { CHURN, delayHandover, FAULTS, MACHINE_LOSS } from "./faults.js";
import type { SimulatedNode } from "./node.js";
import { Random } from "./random.js";
import { CALM, type Weather, World } from "./world.js";

const STORM_MS = 25_000;
const CONVERGENCE_MS = 30_000;

export interface Run {
  digest: number;
  steps: number;
  committed: number;
  markers: ReadonlySet<Marker>;
}

/** Runs one seed: a storm of faults, checked at each step, then a calm in which the group must recover. Or throws. */
export function simulate(seed: number, trace?: (line: string) => void): Run {
  const random = new Random(seed);
  const voterCount = random.pick([1, 2, 3, 3, 3, 3, 4, 5, 5]);
  const churns = voterCount < 3 || random.chance(0.5);
  const nodeCount = churns ? Math.max(voterCount, random.pick([3, 4, 5])) : voterCount;
  const world = new World({
    random,
    settings: drawSettings(random),
    weather: drawWeather(random),
    nodeCount,
    voterCount,
    trace,
  });
  const clients = new Clients(world);
  storm(world, clients, churns);
  converge(world, clients);
  return {
    digest: world.digest,
    steps: world.steps,
    committed: world.checker.committed.length,
    markers: world.markers,
  };
}

/** Limits so small that a short run meets them all. */
function drawSettings(random: Random): Settings {
  return {
    ...settingsFor(1000),
    followersApplyAtOnce: random.chance(0.3),
    messageBytes: random.pick([1, 1, 200, 10_000]),
    inflightMessages: random.pick([1, 3, 16]),
    applyBytes: random.pick([100, 10_000]),
    cacheBytes: random.pick([0, 500, 100_000]),
    pendingProposals: random.pick([8, 100]),
    retainedEntries: random.pick([2, 8, 1000]),
  };
}

function drawWeather(random: Random): Weather {
  return {
    loss: random.pick([0, 0.01, 0.05, 0.2]),
    duplication: random.pick([0, 0.02, 0.1]),
    straggling: random.pick([0, 0.01, 0.08]),
    networkDelayMs: random.pick([2, 20, 80, 250]),
    diskDelayMs: random.pick([1, 10, 60, 150]),
    clockDrift: random.pick([0, 0.5, 1]),
    batching: random.pick([0, 0.1, 0.5]),
  };
}

function storm(world: World, clients: Clients, churns: boolean): void {
  const { random, timeline } = world;
  const drawn = Object.entries({ ...FAULTS, ...(churns ? {} : MACHINE_LOSS) }).filter(() => random.chance(0.5));
  const faults = [...drawn, ...Object.entries(churns ? CHURN : {})];
  const leaderOrAny = (bias: number) => (random.chance(bias) && world.leader()) || random.pick(world.nodes);
  const strike = (node: SimulatedNode) => {
    if (timeline.nowMs >= STORM_MS || faults.length === 0) return;
    const [name, fault] = random.pick(faults);
    world.trace?.(`FAULT ${name} at ${node.id}`);
    fault(world, node, clients);
  };
  const repeat = (meanMs: number, action: () => void) =>
    timeline.after(random.between(0, 2 * meanMs), () => {
      if (timeline.nowMs >= STORM_MS) return;
      action();
      repeat(meanMs, action);
    });

  repeat(random.pick([200, 500, 1200]), () => strike(leaderOrAny(0.4)));
  repeat(random.pick([100, 250, 800]), () => {
    const node = leaderOrAny(0.8);
    for (let count = random.pick([1, 1, 3]); count > 0; count--) clients.write(node);
  });
  repeat(250, () => clients.read(leaderOrAny(0.3)));
  repeat(40, () => {
    for (const node of world.nodes) {
      const isDeposedUnawares = node.replica?.raft.leader && node !== world.leader();
      if (isDeposedUnawares) clients.read(node);
    }
  });

  // Faults at random times seldom land inside an election or a handover, which is where bugs live.
  const ambush = random.pick([0, 0.1, 0.4]);
  world.filter = (from, to, message) => {
    if (message.kind === "timeoutNow" && random.chance(ambush)) {
      delayHandover(world, from, to, message);
      return false;
    }
    const isVote = message.kind === "voteResponse" && message.granted && !message.preVote;
    const isChange = message.kind === "append" && message.entries.some(({ membership }) => membership);
    if ((isVote || isChange || message.kind === "timeoutNow") && random.chance(isChange ? ambush / 4 : ambush)) {
      const delayMs = random.between(0, 3 * (world.weather.networkDelayMs + world.weather.diskDelayMs));
      timeline.after(delayMs, () => strike(random.pick([from, to])));
    }
    return true;
  };
  world.runFor(STORM_MS);
}

function converge(world: World, clients: Clients): void {
  const { checker } = world;
  world.trace?.("CALM");
  world.weather = CALM;
  world.filter = undefined;
  world.heal();
  for (const node of world.nodes) node.start();

  const members = () => world.nodes.filter(({ id }) => isMember(checker.membership, id));
  const persevere = (what: string, attempt: () => Call[]) => {
    const deadlineMs = world.timeline.nowMs + CONVERGENCE_MS;
    while (world.timeline.nowMs < deadlineMs) {
      const calls = attempt();
      world.runUntil(() => calls.every(({ outcome }) => outcome !== "waiting"), CONVERGENCE_MS);
      if (calls.length > 0 && calls.every(({ outcome }) => outcome === "done")) return;
      world.runFor(200);
    }
    fail("convergence", `${what} once the faults had stopped`);
  };
  persevere("no write succeeded", () => {
    const leader = world.leader();
    return leader ? [clients.write(leader)] : [];
  });
  persevere("not every member could read", () => members().map((node) => clients.read(node)));
  persevere("a member never caught up, or a call was never answered,", () => {
    const isLevel = ({ replica, machine }: SimulatedNode) =>
      machine.index === checker.committed.length && replica?.status().caughtUp;
    return members().every(isLevel) && world.nodes.every(({ unanswered }) => unanswered === 0)
      ? [{ outcome: "done" }]
      : [];
  });
}

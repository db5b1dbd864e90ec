import fc from "fast-check";
import { expect, it } from "vitest";
import { type Observation, type Slot, slotsOf } from "./observation.js";
import { plan } from "./plan.js";
import type { Step } from "./step.js";
import { BAD_IMAGE, World } from "./world.fixture.js";

const SEED = 20_261_221;

/** Judges a step without the planner's own code. Returns the harm that it would do. */
function harmOf(step: Step, observation: Observation): string | undefined {
  const { ledger, regions, recorded } = observation;
  const slots = slotsOf(observation);
  const membersIn = (slot: Slot) => ledger?.members.filter(({ address }) => address === slot.address) ?? [];
  const breaksQuorum = (id: string, removed: boolean) =>
    ledger?.groups.some(({ voters, caughtUp }) => {
      const running = voters.filter((voter) => slots.some(({ node, pod }) => node?.id === voter && !pod?.terminating));
      const up = running.filter((voter) => caughtUp.includes(voter));
      // The one exception: a whole group of one or two voters pauses for its upgrade, there being no other way.
      if (step.reason === "Upgrading" && voters.length < 3 && up.length === voters.length) return false;
      if (!(removed ? voters : up).includes(id)) return false;
      return up.filter((voter) => voter !== id).length * 2 <= voters.length - Number(removed);
    });

  if (step.kind === "found") {
    if (recorded.clusterId || recorded.founder !== step.pod) return "founds against the record";
    if (slots.some(({ node, claim }) => (node ? node.phase !== "empty" : claim && claim.phase !== "Pending"))) {
      return "founds beside a volume that may hold a ledger";
    }
  }
  if (step.kind === "restartPod") {
    const { node, pod } = slots.find(({ name }) => name === step.pod)!;
    if (!ledger && (pod?.ready || (node && node.phase !== "empty"))) return "restarts a working pod blindly";
    if (node && breaksQuorum(node.id, false)) return "restart loses quorum";
  }
  if (step.kind === "removeMember" && breaksQuorum(step.member, true)) return "removal loses quorum";
  if (step.kind === "promote" && !ledger?.members.find(({ id }) => id === step.member)?.caughtUp)
    return "promotes early";
  if (step.kind === "deleteClaim") {
    if (!ledger || membersIn(slots.find(({ name }) => name === step.pod)!).length > 0)
      return "deletes a member's volume";
  }
  if (step.kind === "scale") {
    const region = regions.find(({ name }) => name === step.region)!;
    const stopped = region.slots.slice(step.replicas, region.replicas);
    if (stopped.some((slot) => !ledger || membersIn(slot).length > 0)) return "stops a member's pod";
  }
  if (step.kind === "deleteLedgerRegion" && ledger?.regions.find(({ name }) => name === step.region)?.organizations) {
    return "drops tenants";
  }
  return undefined;
}

const rarely = fc.nat(11).map((n) => n === 5);
const size = fc.constantFrom(1, 2, 3, 3, 4, 5);
const slotFaults = fc.record({
  presence: fc.constantFrom(
    ...Array<string>(14).fill("up"),
    "silent",
    "gone",
    "wiped",
    "removed",
    "stuck",
    "unclaimed",
  ),
  role: fc.constantFrom(...Array<"voter">(12).fill("voter"), "learner" as const, "leaving" as const),
  behind: rarely,
  unready: rarely,
  terminating: rarely,
  outdated: fc.boolean(),
  misplaced: rarely,
  claimDeleted: rarely,
});

/** A running ledger, with any mixture of faults laid over it, whether or not one history could lead to them all. */
const anyObservation = fc
  .record({
    sizes: fc.tuple(size, size),
    wanted: fc.tuple(size, fc.option(size, { nil: undefined })),
    resized: fc.boolean(),
    faults: fc.array(slotFaults, { minLength: 10, maxLength: 10 }),
    wipeAll: fc.nat(3).map((n) => n === 2),
    forgotten: fc.nat(2).map((n) => n === 1),
    noLedger: rarely,
  })
  .map(({ sizes, wanted, resized, faults, wipeAll, forgotten, noLedger }) => {
    const observation = World.running({ eu: sizes[0], us: sizes[1] }).observe();
    const { members, groups } = observation.ledger!;
    for (const [index, slot] of slotsOf(observation).entries()) {
      const { presence, role, behind, unready, claimDeleted, ...podFaults } = faults[index]!;
      const member = members.find(({ address }) => address === slot.address)!;
      Object.assign(member, { role, caughtUp: !behind });
      Object.assign(slot.pod!, podFaults, { ready: !unready && presence !== "stuck" });
      slot.claim!.terminating = claimDeleted;
      for (const group of groups) {
        if (role === "learner" || presence === "removed") group.voters = group.voters.filter((id) => id !== member.id);
        if (behind) group.caughtUp = group.caughtUp.filter((id) => id !== member.id);
      }
      if (presence === "wiped" || wipeAll) slot.node = { id: `new${index}`, clusterId: "", phase: "empty", reason: "" };
      if (presence === "removed") members.splice(members.indexOf(member), 1);
      if (presence === "removed") slot.node!.phase = "removed";
      if (presence === "stuck") Object.assign(slot.pod!, { stuck: "Unschedulable", scheduled: false });
      if (presence === "gone" || presence === "unclaimed") slot.pod = undefined;
      if (presence === "unclaimed") slot.claim = undefined;
      if (!slot.pod || presence === "silent" || presence === "stuck") slot.node = undefined;
    }
    for (const [index, region] of observation.regions.entries()) {
      const replicas = wanted[index];
      if (resized) region.wanted = replicas === undefined ? undefined : { replicas, shards: 1 };
    }
    if (forgotten) observation.recorded.clusterId = undefined;
    if (noLedger || wipeAll) observation.ledger = undefined;
    return observation;
  });

it("from any observed state, never proposes a step that loses quorum or data, or founds a second ledger", () => {
  const seen = new Set<string>();
  const property = fc.property(anyObservation, (observation) => {
    const step = plan(observation);
    seen.add(step.kind);
    expect(harmOf(step, observation)).toBeUndefined();
  });
  fc.assert(property, { seed: SEED, numRuns: 5_000 });
  const dangerous = ["found", "restartPod", "removeMember", "promote", "deleteClaim", "scale", "deleteLedgerRegion"];
  expect([...seen]).toEqual(expect.arrayContaining(dangerous));
});

it("would notice a planner that did", () => {
  const world = World.running({ eu: 3 });
  world.place("eu-1").down = true;
  const judge = (action: object) => harmOf({ reason: "Upgrading", message: "", ...action } as Step, world.observe());
  expect(judge({ kind: "restartPod", pod: "eu-0" })).toBe("restart loses quorum");
  expect(judge({ kind: "removeMember", member: "n1" })).toBe("removal loses quorum");
  expect(judge({ kind: "deleteClaim", pod: "eu-1" })).toBe("deletes a member's volume");
  expect(judge({ kind: "scale", region: "eu", replicas: 2 })).toBe("stops a member's pod");
  expect(judge({ kind: "found", pod: "eu-0" })).toBe("founds against the record");
});

const pod = fc.constantFrom("eu-0", "eu-1", "eu-2", "eu-3");
const disturbance = fc.oneof(
  fc.record({ resize: fc.integer({ min: 3, max: 6 }) }),
  fc.record({ us: fc.constantFrom(0, 3) }),
  fc.record({ image: fc.constantFrom("v1", "v2", BAD_IMAGE) }),
  fc.record({ wipe: pod }),
  fc.record({ relabel: pod }),
  fc.record({ unplug: pod }),
);

it("settles after any series of changes and faults, each of which interrupts the work on the last", () => {
  const history = fc.array(fc.tuple(disturbance, fc.nat(6)), { maxLength: 12, size: "max" });
  const property = fc.property(history, (events) => {
    const world = World.running({ eu: 3 });
    for (const [event, steps] of events) {
      if ("resize" in event) world.wanted.set("eu", event.resize);
      if ("us" in event && event.us > 0) world.wanted.set("us", event.us);
      if ("us" in event && event.us === 0) world.wanted.delete("us");
      if ("image" in event) world.image = event.image;
      if ("relabel" in event) Object.assign(world.place(event.relabel).disk ?? {}, { misplaced: true });
      if ("unplug" in event) world.place(event.unplug).down = true;
      // No operator can bring back a majority that has lost its disks.
      if ("wipe" in event && world.settle().at(-1)!.kind === "settled") world.loseVolume(event.wipe);
      for (let taken = 0; taken < steps; taken += 1) {
        world.tick();
        const observation = world.observe();
        expect(harmOf(world.step(), observation)).toBeUndefined();
      }
      if ("unplug" in event) world.place(event.unplug).down = false;
    }
    world.image = "v3";
    expect(world.settle().at(-1)).toMatchObject({ kind: "settled" });
    expect(world.foundings).toBe(1);
    expect(world.members).toHaveLength([...world.wanted.values()].reduce((sum, replicas) => sum + replicas));
  });
  fc.assert(property, { seed: SEED, numRuns: 400 });
});

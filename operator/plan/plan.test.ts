import { describe, expect, it } from "vitest";
import { plan } from "./plan.js";
import { Quorum } from "./quorum.js";
import type { Step } from "./step.js";
import { BAD_IMAGE, World } from "./world.fixture.js";

const kinds = (steps: Step[]) => steps.map((step) => step.kind);
const restarted = (steps: Step[]) => steps.flatMap((step) => (step.kind === "restartPod" ? [step.pod] : []));

describe("founding", () => {
  it("records the founder, founds once, and promotes each learner", () => {
    const world = new World({ eu: 3 });
    expect(kinds(world.settle())).toEqual(["scale", "chooseFounder", "found", "promote", "promote", "settled"]);
  });

  it("founds no second ledger when pod 0 has lost its disk and the others are silent", () => {
    const world = World.running({ eu: 3 });
    world.recorded = { clusterId: undefined, founder: undefined };
    world.loseVolume("eu-0");
    world.place("eu-1").down = world.place("eu-2").down = true;
    expect(world.settle()).toMatchObject([{ kind: "wait", message: expect.stringContaining("may hold a ledger") }]);
  });

  it("founds no second ledger when every disk is lost", () => {
    const world = World.running({ eu: 3 });
    for (const pod of ["eu-0", "eu-1", "eu-2"]) world.loseVolume(pod);
    expect(world.settle()).toMatchObject([{ kind: "blocked", reason: "VolumesLost" }]);
  });

  it("keeps to the recorded founder when the regions are reordered", () => {
    const world = new World({ us: 1, eu: 1 });
    world.recorded.founder = "eu-0";
    expect(world.settle()).toContainEqual(expect.objectContaining({ kind: "found", pod: "eu-0" }));
  });

  it.each([
    [false, "No ready node matches the Region eu"],
    [true, "kubectl describe pod eu-0"],
  ])("blames the Region for an unschedulable pod only if it has no nodes (has some: %s)", (hasNodes, advice) => {
    const observation = World.running({ eu: 1 }).observe();
    const region = Object.assign(observation.regions[0]!, { hasNodes });
    Object.assign(region.slots[0]!.pod!, { ready: false, scheduled: false, stuck: "Unschedulable" });
    expect(plan(observation)).toMatchObject({ reason: "PodStuck", message: expect.stringContaining(advice) });
  });

  it("touches nothing while a volume of another ledger is present", () => {
    const world = World.running({ eu: 3 });
    world.place("eu-2").disk!.clusterId = "another";
    expect(world.settle()).toMatchObject([{ kind: "blocked", reason: "ForeignVolume" }]);
  });
});

describe("membership", () => {
  it("scales down by the member, then the pod, then the claim, one ordinal at a time", () => {
    const world = World.running({ eu: 5 });
    world.wanted.set("eu", 3);
    const once = ["removeMember", "scale", "deleteClaim"];
    expect(kinds(world.settle())).toEqual([...once, ...once, "settled"]);
  });

  it("finishes a scale-down before it goes on with a rollout", () => {
    const world = World.running({ eu: 4 });
    world.image = "v2";
    world.step();
    world.wanted.set("eu", 3);
    expect(kinds(world.settle()).join(" ")).toBe(
      "removeMember scale deleteClaim restartPod restartPod restartPod settled",
    );
  });

  it("gives a fresh volume to a member that was removed just before the scale-down was undone", () => {
    const world = World.running({ eu: 4 });
    world.wanted.set("eu", 3);
    world.step();
    world.wanted.set("eu", 4);
    expect(kinds(world.settle())).toEqual(["deleteClaim", "restartPod", "promote", "settled"]);
  });

  it("does not take an unreachable member for a removed one", () => {
    const world = World.running({ eu: 3 });
    world.place("eu-1").down = true;
    expect(world.settle()).toMatchObject([{ kind: "wait", message: "Waiting for eu-1 to be a ready voter." }]);
  });

  it.each(["eu-0", "eu-1", "eu-2"])("replaces %s when its volume is lost", (pod) => {
    const world = World.running({ eu: 3 });
    world.loseVolume(pod);
    expect(kinds(world.settle())).toEqual(["removeMember", "promote", "settled"]);
  });

  it("keeps a deleted claim in use while it holds a region's only copy", () => {
    const world = World.running({ eu: 3, us: 1 });
    world.place("us-0").disk!.deleted = true;
    expect(world.settle()).toMatchObject([{ kind: "blocked", reason: "VolumeNeeded" }]);
  });

  it("undoes a StatefulSet that was scaled down by hand", () => {
    const world = World.running({ eu: 3 });
    world.sizes.set("eu", 1);
    expect(kinds(world.settle())).toEqual(["scale", "settled"]);
  });

  it("refuses to drop a region that holds tenants, and still upgrades it", () => {
    const world = World.running({ eu: 3, us: 3 });
    world.wanted.delete("eu");
    world.image = "v2";
    const steps = world.settle();
    expect(restarted(steps)).toHaveLength(6);
    expect(steps.at(-1)).toMatchObject({ kind: "blocked", reason: "RegionHoldsVaults" });
  });

  it("drops an empty region", () => {
    const world = World.running({ eu: 3, us: 1 });
    world.wanted.delete("us");
    expect(kinds(world.settle())).toEqual([
      "deleteLedgerRegion",
      "scale",
      "deleteClaim",
      "deleteRegionObjects",
      "settled",
    ]);
  });

  it("replaces a member on a relabelled node, but only where two others remain", () => {
    const world = World.running({ eu: 3, us: 1 });
    world.place("eu-1").disk!.misplaced = world.place("us-0").disk!.misplaced = true;
    expect(kinds(world.settle())).toEqual(["removeMember", "deleteClaim", "restartPod", "promote", "settled"]);
    expect([world.place("eu-1").disk!.misplaced, world.place("us-0").disk!.misplaced]).toEqual([undefined, true]);
  });

  it("replaces a member whose pod cannot return to its volume on a relabelled node", () => {
    const world = World.running({ eu: 3 });
    world.place("eu-1").disk!.misplaced = true;
    world.place("eu-1").pod = undefined;
    expect(kinds(world.settle())).toEqual(["removeMember", "deleteClaim", "promote", "settled"]);
  });

  it("moves every member, one at a time, when the Region is moved", () => {
    const world = World.running({ eu: 3 });
    for (const pod of ["eu-0", "eu-1", "eu-2"]) world.place(pod).disk!.misplaced = true;
    world.image = "with another affinity";
    const once = ["removeMember", "deleteClaim", "restartPod", "promote"];
    expect(kinds(world.settle())).toEqual([...once, ...once, ...once, "settled"]);
  });

  it("does not upgrade a region's only pod while it could not return to its volume", () => {
    const world = World.running({ eu: 1 });
    world.place("eu-0").disk!.misplaced = true;
    world.image = "v2";
    expect(world.settle()).toMatchObject([{ kind: "blocked", reason: "PodOutsideRegion" }]);
  });
});

describe("rollout", () => {
  it("restarts followers, then the leader after a handover, then the pod that cannot be spared", () => {
    const world = World.running({ eu: 3, us: 1 });
    world.image = "v2";
    const steps = world.settle();
    expect(restarted(steps)).toEqual(["eu-2", "eu-1", "eu-0", "us-0"]);
    expect(steps.map((step) => "leader" in step && step.leader !== undefined).slice(0, 3)).toEqual([
      false,
      false,
      true,
    ]);
  });

  it("waits for a pod that is ready and has not caught up", () => {
    const world = World.running({ eu: 3 });
    world.image = "v2";
    const observation = world.observe();
    observation.ledger!.members[1]!.caughtUp = false;
    expect(plan(observation).kind).toBe("wait");
  });

  it("waits until the StatefulSet would make a pod from the new template", () => {
    const world = World.running({ eu: 3 });
    world.image = "v2";
    const observation = world.observe();
    observation.regions[0]!.templateCurrent = false;
    expect(plan(observation)).toMatchObject({ kind: "wait", reason: "Upgrading" });
  });

  it("stops a bad image at one pod, and mends that pod when it is reverted", () => {
    const world = World.running({ eu: 5 });
    world.image = BAD_IMAGE;
    expect(world.settle()).toMatchObject([{ pod: "eu-4" }, { kind: "blocked", reason: "PodStuck" }]);
    world.image = "v1";
    expect(world.settle()).toMatchObject([{ pod: "eu-4" }, { kind: "settled" }]);
  });

  it("mends a cluster that was created with a bad image", () => {
    const world = new World({ eu: 3 });
    world.image = BAD_IMAGE;
    expect(world.settle().at(-1)).toMatchObject({ reason: "PodStuck" });
    world.image = "v1";
    expect(world.settle().at(-1)).toMatchObject({ kind: "settled" });
  });
});

it("allows no eviction in a whole region while the directory has no voter to spare", () => {
  const world = World.running({ eu: 3, us: 3 });
  const mayEvictInUs = () => {
    const observation = world.observe();
    return new Quorum(observation, observation.ledger!).allowsEviction(observation.regions[1]!);
  };
  world.place("eu-0").down = true;
  expect(mayEvictInUs()).toBe(true);
  world.place("eu-1").down = true;
  expect(mayEvictInUs()).toBe(false);
});

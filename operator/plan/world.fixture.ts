import type { Group, Member, NodeState, Observation, RegionState, Slot } from "./observation.js";
import { plan } from "./plan.js";
import { isAction, type Step } from "./step.js";

export const BAD_IMAGE = "bad";

interface Place {
  name: string;
  region: string;
  ordinal: number;
  pod?: { image: string; scheduled: boolean } | undefined;
  disk?: { id: string; clusterId: string; removed: boolean; deleted: boolean; misplaced?: boolean } | undefined;
  /** Its machine has no power. */
  down: boolean;
}

/** A model of Kubernetes and of the ledger, as far as the planner can tell them apart from the real ones. */
export class World {
  wanted: Map<string, number>;
  image = "v1";
  readonly sizes = new Map<string, number>();
  readonly organizations = new Map<string, number>();
  members: (Omit<Member, "caughtUp"> & { region: string })[] = [];
  recorded: Observation["recorded"] = { clusterId: undefined, founder: undefined };
  foundings = 0;
  private readonly places = new Map<string, Place>();
  private readonly leaders = new Map<string, string>();
  private disks = 0;

  constructor(wanted: Record<string, number>) {
    this.wanted = new Map(Object.entries(wanted));
  }

  static running(wanted: Record<string, number>): World {
    const world = new World(wanted);
    world.settle();
    return world;
  }

  place(name: string): Place {
    const [region = "", ordinal] = name.split("-");
    const place = this.places.get(name) ?? { name, region, ordinal: Number(ordinal), down: false };
    this.places.set(name, place);
    return place;
  }

  loseVolume(name: string): void {
    Object.assign(this.place(name), { pod: undefined, disk: undefined });
  }

  /** What the StatefulSets and the nodes do by themselves. */
  tick(): void {
    for (const region of this.wanted.keys()) if (!this.sizes.has(region)) this.sizes.set(region, 0);
    for (const [region, size] of this.sizes) for (let n = 0; n < size; n += 1) this.place(`${region}-${n}`);
    for (const member of this.members.filter(({ role }) => role === "leaving")) {
      const { disk } = this.place(member.address);
      if (disk?.id === member.id) disk.removed = true;
    }
    this.members = this.members.filter(({ role }) => role !== "leaving");
    for (const place of this.places.values()) {
      const exists = place.ordinal < (this.sizes.get(place.region) ?? 0);
      if (!exists) place.pod = undefined;
      if (place.disk?.deleted && !place.pod?.scheduled) this.loseVolume(place.name);
      if (!exists) continue;
      place.pod ??= { image: this.image, scheduled: !place.disk?.misplaced };
      place.disk ??= { id: `n${++this.disks}`, clusterId: "", removed: false, deleted: false };
      if (this.runs(place) && !place.disk.clusterId && this.hasQuorum("")) this.join(place, "learner");
    }
  }

  /** Takes the planner's next step. */
  step(): Step {
    const step = plan(this.observe());
    if (this.foundings > 0) this.recorded.clusterId = "ledger";
    if (isAction(step)) this.take(step);
    return step;
  }

  /** Runs until nothing more can be done, and returns every step, the last of which says why. */
  settle(): Step[] {
    const steps: Step[] = [];
    while (steps.length < 500) {
      this.tick();
      steps.push(this.step());
      if (!isAction(steps.at(-1)!)) return steps;
    }
    throw new Error(`the planner goes round in circles: ${steps.slice(-6).map(({ message }) => message)}`);
  }

  hasQuorum(region: string): boolean {
    const { voters, caughtUp } = this.group(region);
    return voters.filter((id) => caughtUp.includes(id)).length * 2 > voters.length;
  }

  observe(): Observation {
    const names = new Set([...this.wanted.keys(), ...this.sizes.keys()]);
    const known = [...this.organizations];
    const ledger = {
      members: this.members.map((member) => ({ ...member, caughtUp: this.isUp(member) })),
      groups: ["", ...this.organizations.keys()].map((region) => this.group(region)),
      regions: known.map(([name, organizations]) => ({ name, organizations, shards: 1, awaitingRestore: false })),
      settled: this.members.every(({ role }) => role !== "leaving"),
    };
    const regions = [...names].map((name) => this.region(name));
    return { recorded: { ...this.recorded }, regions, ledger: this.hasQuorum("") ? ledger : undefined };
  }

  private take(step: Step): void {
    const member = this.members.find(({ id }) => "member" in step && id === step.member);
    if (step.kind === "scale") this.sizes.set(step.region, step.replicas);
    if (step.kind === "chooseFounder") this.recorded.founder = step.pod;
    if (step.kind === "promote") member!.role = "voter";
    if (step.kind === "removeMember") member!.role = "leaving";
    if (step.kind === "restartPod") this.place(step.pod).pod = undefined;
    if (step.kind === "deleteClaim") this.place(step.pod).disk!.deleted = true;
    if (step.kind === "deleteRegionObjects") this.sizes.delete(step.region);
    if (step.kind === "found") {
      this.foundings += 1;
      this.join(this.place(step.pod), "voter");
      this.organizations.set(this.place(step.pod).region, 1);
    }
    if (step.kind === "deleteLedgerRegion") {
      this.organizations.delete(step.region);
      for (const each of this.members) if (each.region === step.region) each.role = "leaving";
    }
  }

  private join({ name, region, disk }: Place, role: Member["role"]): void {
    disk!.clusterId = "ledger";
    this.members.push({ id: disk!.id, address: name, region, role });
    if (!this.organizations.has(region)) this.organizations.set(region, 0);
  }

  private runs({ pod, down }: Place): boolean {
    return pod?.scheduled === true && pod.image !== BAD_IMAGE && !down;
  }

  private isUp({ id, address }: Pick<Member, "id" | "address">): boolean {
    return this.runs(this.place(address)) && this.place(address).disk?.id === id;
  }

  private group(region: string): Group {
    const members = this.members.filter((member) => region === "" || member.region === region);
    const voters = members.filter(({ role }) => role === "voter").map(({ id }) => id);
    const caughtUp = members.filter((member) => this.isUp(member)).map(({ id }) => id);
    const electable = voters.filter((id) => caughtUp.includes(id));
    if (!electable.includes(this.leaders.get(region) ?? "")) this.leaders.set(region, electable[0] ?? "");
    return { region, voters, caughtUp, leader: this.leaders.get(region)! };
  }

  private region(name: string): RegionState {
    const [wanted, replicas] = [this.wanted.get(name), this.sizes.get(name) ?? 0];
    const isUsed = (place: Place) =>
      place.pod || place.disk || this.members.some(({ address }) => address === place.name);
    const used = [...this.places.values()].filter((place) => place.region === name && isUsed(place));
    const length = Math.max(replicas, wanted ?? 0, ...used.map(({ ordinal }) => ordinal + 1));
    const slots = Array.from({ length }, (_, ordinal) => this.slot(this.place(`${name}-${ordinal}`)));
    const spec = wanted === undefined ? undefined : { replicas: wanted, shards: 1 };
    return { name, wanted: spec, replicas, templateCurrent: true, hasNodes: true, slots };
  }

  private slot(place: Place): Slot {
    const { name, ordinal, pod, disk } = place;
    const joined = disk?.removed ? "removed" : "member";
    const phase: NodeState["phase"] = disk?.clusterId ? joined : "empty";
    const node = disk && this.runs(place) ? { id: disk.id, clusterId: disk.clusterId, phase, reason: "" } : undefined;
    return {
      name,
      ordinal,
      address: name,
      node,
      claim: disk && { phase: "Bound", terminating: disk.deleted },
      pod: pod && {
        ready: node?.phase === "member",
        scheduled: pod.scheduled,
        terminating: false,
        outdated: pod.image !== this.image,
        stuck: pod.image === BAD_IMAGE || !pod.scheduled ? "cannot start" : undefined,
        misplaced: disk?.misplaced ?? false,
      },
    };
  }
}

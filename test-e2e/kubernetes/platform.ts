import { mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { KUBECONFIG, ROOT, run } from "./commands.js";

export const REPOSITORY = "localhost/tallystick";
export const IMAGE = `${REPOSITORY}:dev`;
/** The same image under another tag, to upgrade to. */
export const NEXT_IMAGE = `${REPOSITORY}:next`;

const NODE_REGIONS = ["eu-west-1", "eu-west-1", "eu-west-1", "us-east-1"];

/** A real Kubernetes, with one node for each of `NODE_REGIONS`. */
export interface Platform {
  name: string;
  /** Replaces whatever an earlier run left behind. */
  up(): Promise<unknown>;
  down(): Promise<unknown>;
  buildImage(): Promise<unknown>;
  loadImage(): Promise<unknown>;
  cutPower(node: string): Promise<unknown>;
  restorePower(node: string): Promise<unknown>;
}

const testbed = (...args: string[]) => run(join(ROOT, "test-e2e/kubernetes/testbed/cluster"), args);

const native: Platform = {
  name: "the native cluster",
  up: () => testbed("up", ...NODE_REGIONS),
  down: () => testbed("down"),
  buildImage: () =>
    run("buildah", [
      ...["build", "--layers", "--isolation", "chroot", "--tag", IMAGE],
      ...["--build-arg", "BUILD_IMAGE=localhost/node:full", "--build-arg", "RUNTIME_IMAGE=localhost/node:slim", "."],
    ]),
  loadImage: () => testbed("load", IMAGE, NEXT_IMAGE),
  cutPower: (node) => testbed("stop_node", node.replace("node", "")),
  restorePower: (node) => testbed("start_node", node.replace("node", "")),
};

const KIND_NAME = ["--name", "tallystick-e2e"];

const kind: Platform = {
  name: "kind",
  async up() {
    await kind.down();
    mkdirSync(dirname(KUBECONFIG), { recursive: true });
    const workers = NODE_REGIONS.map((region, index) => ({
      role: "worker",
      labels: { "topology.kubernetes.io/region": region, "topology.kubernetes.io/zone": `${region}-${index + 1}` },
    }));
    const config = {
      kind: "Cluster",
      apiVersion: "kind.x-k8s.io/v1alpha4",
      nodes: [{ role: "control-plane" }, ...workers],
    };
    await run("kind", ["create", "cluster", ...KIND_NAME, "--wait", "5m", "--config", "-"], JSON.stringify(config));
  },
  down: () => run("kind", ["delete", "cluster", ...KIND_NAME]),
  buildImage: () => run("docker", ["build", "--tag", IMAGE, "--tag", NEXT_IMAGE, "."]),
  loadImage: () => run("kind", ["load", "docker-image", ...KIND_NAME, IMAGE, NEXT_IMAGE]),
  cutPower: (node) => run("docker", ["kill", node]),
  restorePower: (node) => run("docker", ["start", node]),
};

export async function choosePlatform(): Promise<Platform> {
  try {
    await run("kind", ["version"]);
    await run("docker", ["info"]);
    return kind;
  } catch {
    return native;
  }
}

import { expect, it } from "vitest";
import { testCluster, testRegion } from "../resources/resources.fixture.js";
import { certificateHosts, clientService, disruptionBudget, networkPolicy, peerService } from "./network.js";
import { podTemplate, TEMPLATE_ANNOTATION } from "./pod-template.js";
import { statefulSet } from "./stateful-set.js";

const inputs = (spec: object = {}, region = testRegion(), backupAccess = "") => ({
  cluster: testCluster(spec),
  region,
  defaultImage: "tallystick:1",
  backupAccess,
});
const digest = (...args: Parameters<typeof inputs>) =>
  podTemplate(inputs(...args)).metadata!.annotations![TEMPLATE_ANNOTATION];

it("starts pods in parallel, so that a full outage cannot deadlock, and leaves restarts to the operator", () => {
  expect(statefulSet(inputs(), 3).spec).toMatchObject({
    podManagementPolicy: "Parallel",
    updateStrategy: { type: "OnDelete" },
  });
});

it("publishes unready addresses to peers only", () => {
  expect(peerService(testCluster(), "eu").spec!.publishNotReadyAddresses).toBe(true);
  expect(clientService(testCluster(), "eu").spec!.publishNotReadyAddresses).toBeUndefined();
});

it("budgets disruptions by an absolute number that must stay", () => {
  const { spec } = disruptionBudget(testCluster(), "eu", 4);
  expect([spec!.minAvailable, spec!.maxUnavailable]).toEqual([4, undefined]);
});

it("spells a NetworkPolicy's sources as the API server reads them", () => {
  const sent = JSON.parse(JSON.stringify(networkPolicy(testCluster(), "eu", "system")));
  expect(sent.spec.ingress.map((rule: { from: unknown[] }) => rule.from.length)).toEqual([2, 1]);
});

it("restarts no pod for a change of size, regions, storage, schedule or certificates", () => {
  const regions = [{ name: "eu", replicas: 5 }, { name: "us" }];
  const spec = { regions, storage: { size: "20Gi" }, backup: { schedule: "@daily" }, tls: { hosts: ["ledger.test"] } };
  expect(digest(spec)).toBe(digest());
});

it("restarts pods for a new image, resources, annotation, placement or backup credentials", () => {
  const digests = [
    digest(),
    digest({ image: "tallystick:2" }),
    digest({ resources: { limits: { memory: "1Gi" } } }),
    digest({ podTemplate: { metadata: { annotations: { restarted: "now" } } } }),
    digest({}, testRegion({ nodeSelector: { region: "eu-west-2" } })),
    digest({}, testRegion(), "rotated"),
  ];
  expect(new Set(digests).size).toBe(digests.length);
});

it("lets a pod template narrow the placement, and not replace it or the operator's labels", () => {
  const additions = {
    metadata: { labels: { "tallystick.dev/region": "us" } },
    spec: { nodeSelector: { disk: "ssd" } },
  };
  const { metadata, spec } = podTemplate(inputs({ podTemplate: additions }));
  expect(metadata!.labels!["tallystick.dev/region"]).toBe("eu");
  expect(spec!.nodeSelector).toEqual({ disk: "ssd" });
  expect(spec!.affinity!.nodeAffinity!.requiredDuringSchedulingIgnoredDuringExecution!.nodeSelectorTerms).toEqual([
    { matchExpressions: [{ key: "region", operator: "In", values: ["eu-west-1"] }] },
  ]);
});

it("certifies the Service under each of its names, and every pod", () => {
  expect(certificateHosts(testCluster(), "eu", "corp.test")).toEqual([
    "ledger-eu",
    "ledger-eu.apps",
    "ledger-eu.apps.svc",
    "ledger-eu.apps.svc.corp.test",
    "*.ledger-eu-peers.apps.svc",
    "*.ledger-eu-peers.apps.svc.corp.test",
  ]);
});

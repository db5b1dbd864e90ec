import { expect, it } from "vitest";
import { run } from "../commands.js";
import { CHART } from "../installation.js";
import { apply, kubectl } from "../kubectl.js";
import { EU, ledgerCluster, region, resource, US } from "../ledger.js";

const cluster = (spec: object) => ledgerCluster("new", spec);
const existing = (spec: object) => ledgerCluster("ledger", spec);
const place = (spec: object) => resource("Region", "new", { nodeSelector: { zone: "a" }, ...spec });
const SERVER_DRY_RUN = "--dry-run=server";

const REFUSED: [what: string, manifest: object, message: string][] = [
  ["no regions", cluster({ regions: [] }), "at least 1 items"],
  ["a region twice", cluster({ regions: [EU, EU] }), "Duplicate value"],
  ["no replicas", cluster({ regions: [{ name: "eu", replicas: 0 }] }), "greater than or equal to 1"],
  ["a mistyped field", cluster({ replicas: 3 }), "unknown field"],
  ["a size without a unit", cluster({ storage: { size: "10" } }), "such as 10Gi"],
  ["a size in gigabytes", cluster({ storage: { size: "10GB" } }), "such as 10Gi"],
  ["a schedule in words", cluster({ backup: { schedule: "every night" } }), "five cron fields"],
  ["a minute that does not exist", cluster({ backup: { schedule: "61 3 * * *" } }), "five cron fields"],
  ["a name too long for its pods", ledgerCluster("a".repeat(50)), "51 characters together"],
  ["a name that no Service can have", ledgerCluster("1.ledger"), "must start with a letter"],
  ["a pod pinned to a node", cluster({ podTemplate: { spec: { nodeName: "node4" } } }), "unknown field"],
  ["half of one's own certificates", cluster({ tls: { operatorSecret: "mine" } }), "a tlsSecret for every region"],
  ["a restore from nothing", cluster({ restoreFrom: {} }), "exactly one of backup and urls"],
  ["a restore over a ledger", existing({ restoreFrom: { backup: "old" } }), "restore into a new one"],
  ["a smaller volume", existing({ storage: { size: "500Mi" } }), "cannot shrink"],
  ["a Region that is anywhere", place({ nodeSelector: {} }), "at least one node label"],
  ["a backup to nowhere", place({ backup: {} }), "exactly one of s3 and persistentVolumeClaim"],
  ["a Region that moves", region("eu", "us-east-1"), "set allowPlacementChange: true"],
];

export function validation(): void {
  it.each(REFUSED)("refuses %s", async (_what, manifest, message) => {
    await expect(apply([manifest], SERVER_DRY_RUN)).rejects.toThrow(message);
  });

  it("accepts the examples, common schedules, and a Region that is moved on purpose", async () => {
    await kubectl("create", SERVER_DRY_RUN, "--namespace", "default", "--filename", "examples/kubernetes");
    const schedules = ["@daily", "*/15 0-23/2 1,15 * MON-FRI", "59 23 31 12 7"];
    const moved = resource("Region", "eu", { nodeSelector: { zone: "a" }, allowPlacementChange: true });
    const accepted = [moved, ...schedules.map((schedule) => cluster({ regions: [US], backup: { schedule } }))];
    expect((await apply(accepted, SERVER_DRY_RUN)).match(/server dry run/g)).toHaveLength(4);
  });

  it("upgrades the CRDs in the way that the chart's notes say", async () => {
    const crds = await run("helm", ["show", "crds", CHART]);
    const applied = await run("kubectl", ["apply", "--server-side", "--force-conflicts", "--filename", "-"], crds);
    expect(applied.match(/serverside-applied/g)).toHaveLength(3);
  });

  it("renders the chart's optional parts, and refuses a mistyped value", async () => {
    const render = (values: string) => run("helm", ["template", "test", CHART, "--set", values]);
    const rendered = await render("podMonitor.enabled=true,prometheusRule.enabled=true,watchNamespace=one");
    const kinds = rendered.match(/^kind: (PodMonitor|PrometheusRule|ClusterRole|Role)$/gm)!.sort();
    expect(kinds.join(" ").replaceAll("kind: ", "")).toBe("ClusterRole PodMonitor PodMonitor PrometheusRule Role Role");
    await expect(render("image.repo=x")).rejects.toThrow("repo");
  });
}

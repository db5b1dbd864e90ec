import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { parseAllDocuments } from "yaml";
import { ROOT, run, serve, until } from "../commands.js";
import { CHART } from "../installation.js";
import { list, NAMESPACE, OPERATOR_NAMESPACE } from "../kubectl.js";

interface PodMonitor {
  kind: string;
  metadata: { name: string };
  spec: {
    selector: { matchLabels: Record<string, string> };
    podMetricsEndpoints: [{ port: string; scheme?: string; relabelings: Record<string, unknown>[] }];
  };
}

interface Dashboard {
  title: string;
  panels: { title: string; targets?: { expr: string }[] }[];
}

/**
 * What the Prometheus Operator would make of the chart's PodMonitor. Debian's Prometheus has no Kubernetes discovery,
 * so the pods are listed here, and reached through the API server.
 */
async function scrapeConfig({ metadata, spec }: PodMonitor, proxy: string): Promise<object> {
  const [{ port, scheme = "http", relabelings }] = spec.podMetricsEndpoints;
  const selector = Object.entries(spec.selector.matchLabels).map((pair) => pair.join("="));
  const pods = await list("Pod", selector.join(","), "--all-namespaces");
  const targets = pods.map(({ metadata: { name, namespace, labels = {} }, spec }) => {
    const { containerPort } = spec!.containers[0]!.ports!.find((candidate) => candidate.name === port)!;
    const discovered = Object.entries(labels).map(([key, value]) => [
      `__meta_kubernetes_pod_label_${key.replace(/\W/g, "_")}`,
      value,
    ]);
    return {
      targets: [proxy],
      labels: {
        ...Object.fromEntries(discovered),
        __meta_kubernetes_namespace: namespace,
        __metrics_path__: `/api/v1/namespaces/${namespace}/pods/${scheme}:${name}:${containerPort}/proxy/metrics`,
        instance: name,
        pod: name,
      },
    };
  });
  return {
    job_name: metadata.name,
    static_configs: targets,
    relabel_configs: relabelings.map(({ sourceLabels, targetLabel, ...rest }) => ({
      source_labels: sourceLabels,
      target_label: targetLabel,
      ...rest,
    })),
  };
}

async function startPrometheus(): Promise<string> {
  const directory = mkdtempSync(join(tmpdir(), "tallystick-prometheus-"));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  const proxy = await serve("kubectl", ["proxy", "--port", "0"], /Starting to serve on (\S+)\n/);
  onTestFinished(() => void proxy.child.kill());

  const rendered = await run("helm", ["template", "tallystick", CHART, "--set", "podMonitor.enabled=true"]);
  const monitors = parseAllDocuments(rendered).map((document): PodMonitor => document.toJS());
  const config = {
    global: { scrape_interval: "3s", evaluation_interval: "3s" },
    rule_files: [join(ROOT, CHART, "alerts.yaml")],
    scrape_configs: await Promise.all(
      monitors.filter(({ kind }) => kind === "PodMonitor").map((each) => scrapeConfig(each, proxy.found)),
    ),
  };
  writeFileSync(join(directory, "config.json"), JSON.stringify(config));
  const flags = [`--config.file=${directory}/config.json`, `--storage.tsdb.path=${directory}/data`];
  const { found, child } = await serve(
    "prometheus",
    [...flags, "--web.listen-address=127.0.0.1:0"],
    /"Listening on" address=(\S+)\s/,
  );
  onTestFinished(() => void child.kill("SIGKILL"));
  return found;
}

export function monitoring(): void {
  it("gives Prometheus data for every query of every dashboard, and nothing to alert about", async () => {
    const address = await startPrometheus();
    const values = async (query: string): Promise<number[]> => {
      const response = await fetch(`http://${address}/api/v1/query`, {
        method: "POST",
        body: new URLSearchParams({ query }),
      });
      const { data } = await response.json();
      return data.result.map((sample: { value: [number, string] }) => Number(sample.value[1])).filter(Number.isFinite);
    };
    await until(async () => expect(await values("up")).toEqual([1, 1, 1, 1, 1]));

    const maps = await list("ConfigMap", "grafana_dashboard=1", "--namespace", OPERATOR_NAMESPACE);
    const dashboards = maps.map(({ data }): Dashboard => JSON.parse(Object.values(data!)[0]!));
    expect(dashboards).toHaveLength(4);
    const queries = dashboards
      .flatMap(({ panels }) => panels.flatMap(({ targets = [] }) => targets))
      .map(({ expr }) =>
        expr.replaceAll("$__rate_interval", "1m").replaceAll("$namespace", NAMESPACE).replaceAll("$ledger", "ledger"),
      );
    expect(queries.length).toBeGreaterThan(40);
    await until(async () => {
      const empty = [];
      for (const query of queries) if ((await values(query)).length === 0) empty.push(query);
      expect(empty).toEqual([]);
    });
    expect(await values('tallystick_no_such_metric{ledger="ledger"}')).toEqual([]);

    const rules = await until(async () => {
      const { data } = await (await fetch(`http://${address}/api/v1/rules`)).json();
      const loaded: { name: string; health: string; state: string }[] = data.groups[0].rules;
      expect(
        loaded.filter(({ health }) => health === "unknown"),
        "rules not yet evaluated",
      ).toEqual([]);
      return loaded;
    });
    expect(rules.filter(({ health, state }) => health !== "ok" || state === "firing")).toEqual([]);
  });
}

import * as common from "@grafana/grafana-foundation-sdk/common";
import * as dashboard from "@grafana/grafana-foundation-sdk/dashboard";
import * as prometheus from "@grafana/grafana-foundation-sdk/prometheus";
import * as stat from "@grafana/grafana-foundation-sdk/stat";
import * as timeseries from "@grafana/grafana-foundation-sdk/timeseries";

const DATASOURCE = { type: "prometheus", uid: "$datasource" };
const GRID_WIDTH = 24;

export interface Panel {
  title: string;
  description: string;
  /** A Grafana unit, such as `reqps`, `s` or `bytes`. */
  unit: string;
  /** PromQL by its legend. */
  queries: Record<string, string>;
}

export interface Figure extends Omit<Panel, "queries"> {
  query: string;
  /** When the figure turns red. */
  alarm?: { below: number } | { from: number };
}

export interface DashboardOutline {
  name: string;
  title: string;
  /** A series whose labels fill the namespace and ledger selectors. */
  ledgersFrom: string;
  /** Single numbers across the top. */
  figures: Figure[];
  rows: Record<string, Panel[]>;
}

export function buildDashboard({ name, title, ledgersFrom, figures, rows }: DashboardOutline): dashboard.Dashboard {
  const builder = new dashboard.DashboardBuilder(`Tallystick / ${title}`)
    .uid(`tallystick-${name}`)
    .tags(["tallystick"])
    .refresh("30s")
    .time({ from: "now-1h", to: "now" })
    .tooltip(dashboard.DashboardCursorSync.Crosshair)
    .link(
      new dashboard.DashboardLinkBuilder("Tallystick")
        .type(dashboard.DashboardLinkType.Dashboards)
        .tags(["tallystick"]),
    )
    .withVariable(new dashboard.DatasourceVariableBuilder("datasource").label("Data source").type("prometheus"))
    .withVariable(selector("namespace", `label_values(${ledgersFrom}, ledger_namespace)`))
    .withVariable(selector("ledger", `label_values(${ledgersFrom}{ledger_namespace=~"$namespace"}, ledger)`));
  for (const figure of figures) builder.withPanel(figurePanel(figure).span(GRID_WIDTH / figures.length));
  for (const [heading, panels] of Object.entries(rows)) {
    builder.withRow(new dashboard.RowBuilder(heading));
    for (const panel of panels) builder.withPanel(graphPanel(panel).span(GRID_WIDTH / panels.length));
  }
  const built = builder.build();
  for (const [index, panel] of (built.panels ?? []).entries()) panel.id = index + 1;
  return built;
}

function selector(name: string, query: string): dashboard.QueryVariableBuilder {
  return new dashboard.QueryVariableBuilder(name)
    .datasource(DATASOURCE)
    .query(query)
    .refresh(dashboard.VariableRefresh.OnTimeRangeChanged)
    .includeAll(true)
    .allValue(".*");
}

function figurePanel({ title, description, unit, query, alarm }: Figure): stat.PanelBuilder {
  const step = (color: string, value: number | null = null) => ({ color, value });
  let steps = [step("text")];
  if (alarm)
    steps = "below" in alarm ? [step("red"), step("green", alarm.below)] : [step("green"), step("red", alarm.from)];
  return new stat.PanelBuilder()
    .title(title)
    .description(description)
    .datasource(DATASOURCE)
    .unit(unit)
    .height(4)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(["lastNotNull"]))
    .thresholds(new dashboard.ThresholdsConfigBuilder().mode(dashboard.ThresholdsMode.Absolute).steps(steps))
    .withTarget(new prometheus.DataqueryBuilder().refId("A").expr(query).instant());
}

function graphPanel({ title, description, unit, queries }: Panel): timeseries.PanelBuilder {
  const targets = Object.entries(queries).map(([legend, query], index) =>
    new prometheus.DataqueryBuilder()
      .refId(String.fromCharCode(65 + index))
      .expr(query)
      .legendFormat(legend),
  );
  return new timeseries.PanelBuilder()
    .title(title)
    .description(description)
    .datasource(DATASOURCE)
    .unit(unit)
    .min(0)
    .height(8)
    .legend(new common.VizLegendOptionsBuilder().showLegend(true).placement(common.LegendPlacement.Bottom))
    .targets(targets);
}

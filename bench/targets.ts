import type { Figures } from "./measure.js";

export type Results = Record<string, Figures>;

interface Target {
  label: string;
  ours: string;
  /** The best of these counts. */
  against: string[];
  figure: "perSecond" | "p50Ms" | "diskMb";
  /** How many times better than that ours should be. */
  times: number;
}

export interface Comparison extends Omit<Target, "ours" | "against"> {
  ours: number;
  rival: string;
  theirs: number;
  measuredTimes: number;
}

const both = (name: string) => [`spicedb ${name}`, `openfga ${name}`];

const TARGETS: Target[] = [
  { label: "Verified checks", ours: "verified", against: both("checks"), figure: "perSecond", times: 10 },
  { label: "One verified check", ours: "verified-alone", against: both("checks-alone"), figure: "p50Ms", times: 5 },
  { label: "Unverified checks", ours: "unverified", against: both("checks"), figure: "perSecond", times: 50 },
  { label: "The same 100 questions", ours: "repeated", against: both("repeated"), figure: "perSecond", times: 3 },
  { label: "Verified entity reads", ours: "entity-reads", against: ["etcd reads"], figure: "perSecond", times: 2 },
  { label: "Single writes", ours: "writes", against: ["etcd writes"], figure: "perSecond", times: 1 },
  { label: "One write", ours: "writes-alone", against: ["etcd writes-alone"], figure: "p50Ms", times: 1 / 1.5 },
  { label: "Import", ours: "import", against: ["openfga import"], figure: "perSecond", times: 1.5 },
  { label: "Disk", ours: "import", against: ["openfga import"], figure: "diskMb", times: 1 },
  { label: "Ten times the data", ours: "verified-large", against: ["verified"], figure: "perSecond", times: 0.5 },
];

/** The targets of which both sides were measured. */
export function compare(results: Results): Comparison[] {
  return TARGETS.flatMap((target) => {
    const ours = results[target.ours]?.[target.figure];
    const comparisons = target.against.flatMap((rival) => {
      const theirs = results[rival]?.[target.figure];
      if (typeof ours !== "number" || typeof theirs !== "number") return [];
      const measuredTimes = target.figure === "perSecond" ? ours / theirs : theirs / ours;
      return [{ label: target.label, figure: target.figure, times: target.times, ours, rival, theirs, measuredTimes }];
    });
    return comparisons.sort((one, other) => one.measuredTimes - other.measuredTimes).slice(0, 1);
  });
}

export function formatFigure(value: number | string | undefined): string {
  if (typeof value !== "number") return value ?? "";
  return value.toLocaleString("en-US", value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
}

// What a process costs, from Linux's /proc. Elsewhere these figures are left out.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";

const TICKS_PER_SECOND = 100;

function proc(pid: number | undefined, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8");
  } catch {
    return "";
  }
}

function field(pid: number | undefined, file: string, name: string): number | undefined {
  const value = new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(proc(pid, file))?.[1];
  return value === undefined ? undefined : Number(value);
}

function megabytes(kibibytes: number | undefined): number | undefined {
  return kibibytes && Math.round((kibibytes * 1024) / 1e6);
}

export function residentMb(pid: number | undefined): number | undefined {
  return megabytes(field(pid, "status", "VmRSS"));
}

export function peakResidentMb(pid: number | undefined): number | undefined {
  return megabytes(field(pid, "status", "VmHWM"));
}

/** Of a process and all below it, with memory that they share counted once. */
export function familyMemoryMb(pid: number | undefined): number | undefined {
  const family = [pid];
  for (const member of family) {
    family.push(...(proc(member, `task/${member}/children`).match(/\d+/g) ?? []).map(Number));
  }
  return megabytes(family.reduce<number>((sum, member) => sum + (field(member, "smaps_rollup", "Pss") ?? 0), 0));
}

export function cpuSeconds(pid: number | undefined): number {
  const [user = 0, system = 0] = proc(pid, "stat")
    .replace(/^.*\) /, "")
    .split(" ")
    .slice(11, 13)
    .map(Number);
  return (user + system) / TICKS_PER_SECOND;
}

/** From files and sockets alike. */
export function bytesRead(pid: number): number {
  return field(pid, "io", "rchar") ?? 0;
}

export function diskMb(directory: string): number {
  const names = readdirSync(directory, { recursive: true, encoding: "utf8" });
  const sizes = names.map((name) => statSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0);
  return Math.round(sizes.reduce((sum, size) => sum + size, 0) / 1e6);
}

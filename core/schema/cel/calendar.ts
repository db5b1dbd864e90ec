import { LRUCache } from "lru-cache";
import type { CALENDAR_METHODS } from "./instrument.js";

const DAY_MS = 86_400_000;
const FIXED_OFFSET = /^(?:GMT)?([+-])([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?$/;

/** Each reads a date whose UTC fields show the wall clock. */
export const CALENDAR_FIELDS: Record<(typeof CALENDAR_METHODS)[number], (wallClock: Date) => number> = {
  getDate: (date) => date.getUTCDate(),
  getDayOfMonth: (date) => date.getUTCDate() - 1,
  getDayOfWeek: (date) => date.getUTCDay(),
  getDayOfYear: (date) => Math.round((date.getTime() - new Date(date).setUTCMonth(0, 1)) / DAY_MS),
  getFullYear: (date) => date.getUTCFullYear(),
  getHours: (date) => date.getUTCHours(),
  getMinutes: (date) => date.getUTCMinutes(),
  getMonth: (date) => date.getUTCMonth(),
  getSeconds: (date) => date.getUTCSeconds(),
};

const formats = new LRUCache<string, Intl.DateTimeFormat>({ max: 64 });

/** `zone` is an IANA name or an offset like `+05:30`. The machine's own zone plays no part. */
export function wallClockIn(zone: string, time: Date): Date {
  const [, sign, hours = 0, minutes = 0, seconds = 0] = FIXED_OFFSET.exec(zone) ?? namedOffset(zone, time) ?? [];
  const offsetMs = ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000;
  return new Date(time.getTime() + (sign === "-" ? -offsetMs : offsetMs));
}

/** Null where the offset is zero and written as plain "GMT". */
function namedOffset(timeZone: string, time: Date): RegExpExecArray | null {
  // Engines differ in which other ways of writing an offset they accept.
  if (!/^[A-Za-z]/.test(timeZone)) throw new Error('a time zone is a name, or an offset like "+05:30"');
  const format = formats.get(timeZone) ?? new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" });
  formats.set(timeZone, format);
  return FIXED_OFFSET.exec(format.formatToParts(time).find(({ type }) => type === "timeZoneName")?.value ?? "");
}

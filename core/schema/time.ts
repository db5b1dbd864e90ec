const RFC_3339 = /^(\d{4})-(\d\d)-(\d\d)[Tt ](\d\d):(\d\d):(\d\d)(?:\.(\d{1,9}))?(?:[Zz]|([+-])(\d\d):(\d\d))$/;
const EARLIEST_TIME_MS = -62_135_596_800_000;
/** The last instant of the year 9999, after which RFC 3339 cannot write a time. */
export const LATEST_TIME_MS = 253_402_300_799_999;

/** Milliseconds since 1970. Unlike `Date.parse`, it refuses 30 February and a time without a zone. */
export function parseTime(text: string): number | undefined {
  const match = RFC_3339.exec(text);
  if (match === null) return undefined;
  const [, year, month, day, hour, minute, second, fraction = "", sign, zoneHours = "0", zoneMinutes = "0"] = match;
  const local = `${year}-${month}-${day}T${hour}:${minute}:${second}.${fraction.padEnd(3, "0").slice(0, 3)}Z`;
  const localMs = Date.parse(local);
  if (Number.isNaN(localMs) || new Date(localMs).toISOString() !== local) return undefined;
  if (Number(zoneHours) > 23 || Number(zoneMinutes) > 59) return undefined;
  const offsetMs = (Number(zoneHours) * 60 + Number(zoneMinutes)) * 60_000;
  const timeMs = sign === "-" ? localMs + offsetMs : localMs - offsetMs;
  return isInTimeRange(timeMs) ? timeMs : undefined;
}

/** The years 1 to 9999. */
export function isInTimeRange(timeMs: number): boolean {
  return timeMs >= EARLIEST_TIME_MS && timeMs <= LATEST_TIME_MS;
}

/** RFC 3339 in UTC, with milliseconds only where there are some. */
export function formatTime(timeMs: number): string {
  return new Date(timeMs).toISOString().replace(".000Z", "Z");
}

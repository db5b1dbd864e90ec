import type { CallOptions } from "../options.js";
import type { CallSettings } from "../transport/transport.js";

/** The default for calls that read or move a whole data set. */
export const LONG_CALL_MS = 60 * 60_000;

/** The default for a change to the cluster's nodes, regions or keys. */
export const CHANGE_TIMEOUT_MS = 60_000;

export function reading(options: CallOptions, organization?: string): CallSettings {
  return { ...options, category: "read", organization };
}

export function writing(options: CallOptions, organization?: string): CallSettings {
  return { ...options, category: "idempotentWrite", organization };
}

export function changing(options: CallOptions): CallSettings {
  return writing({ ...options, timeoutMs: options.timeoutMs ?? CHANGE_TIMEOUT_MS });
}

export async function allPages<Page extends { cursor: string }>(
  read: (cursor: string) => Promise<Page>,
): Promise<Page[]> {
  const pages: Page[] = [];
  let cursor = "";
  do {
    const page = await read(cursor);
    pages.push(page);
    cursor = page.cursor;
  } while (cursor !== "");
  return pages;
}

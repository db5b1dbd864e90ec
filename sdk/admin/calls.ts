import type { CallOptions } from "../options.js";
import type { CallSettings } from "../transport/transport.js";

export function reading(options: CallOptions, organization?: string): CallSettings {
  return { ...options, category: "read", organization };
}

export function writing(options: CallOptions, organization?: string): CallSettings {
  return { ...options, category: "idempotentWrite", organization };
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

import { LIMITS } from "../limits.js";
import type { Relationship } from "../relationship.js";
import { canonicalContext } from "../schema/context.js";

/** Keeps a page well under the 4 MiB that gRPC clients accept by default. */
export const PAGE_CHARACTERS = 512 * 1024;

/**
 * Whether a node had cause to end a page here. A list is proven complete only if it has one page, so a node that could
 * end a page where it liked could leave anything out.
 */
export function isFullPage(items: readonly Relationship[]): boolean {
  let characters = 0;
  for (const { resource, subject, condition } of items) {
    characters += resource.length + subject.length + canonicalContext(condition?.context).length;
  }
  return items.length >= LIMITS.pageItems || characters > PAGE_CHARACTERS;
}

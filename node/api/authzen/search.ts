import { TallystickError } from "../../../core/errors.js";
import { LIMITS } from "../../../core/limits.js";
import { parseObject } from "../../../core/schema/reference.js";
import {
  Decision,
  type LookupItem,
  type LookupResponse,
  type Page,
  VaultServiceDefinition,
} from "../../../proto/generated/tallystick/v1/vault.js";
import { errorContext } from "./evaluation.js";
import { ACTION_SEARCH, contextOf, nameOf, parse, RESOURCE_SEARCH, SUBJECT_SEARCH } from "./requests.js";
import type { VaultAccess } from "./vault-access.js";

const { checkBatch, listPermissions, lookupResources, lookupSubjects } = VaultServiceDefinition.methods;

interface SearchResults {
  page: { next_token: string; count: number };
  context?: Record<string, unknown>;
  results: object[];
}

type PageRequest = { token?: string | undefined; limit?: number | undefined } | undefined;

/** A wildcard comes as the id `*`, with those whom it does not cover in `properties.excluded`. */
export function searchSubjects(vault: VaultAccess, body: unknown): Promise<SearchResults> {
  const request = parse(SUBJECT_SEARCH, body);
  const { type } = request.subject;
  const idOf = (subject: string) => subject.slice(type.length + 1);
  const query = { permission: request.action.name, resource: nameOf(request.resource), subjectType: type };
  return search(
    request.page,
    (page) => vault.call(lookupSubjects, { ...query, context: contextOf(request), page }),
    ({ subject, excluded }) => ({
      type,
      id: idOf(subject),
      ...(excluded.length > 0 && { properties: { excluded: excluded.map(idOf) } }),
    }),
  );
}

export function searchResources(vault: VaultAccess, body: unknown): Promise<SearchResults> {
  const request = parse(RESOURCE_SEARCH, body);
  const query = { subject: nameOf(request.subject), permission: request.action.name };
  return search(
    request.page,
    (page) =>
      vault.call(lookupResources, { ...query, resourceType: request.resource.type, context: contextOf(request), page }),
    ({ resource }) => parseObject(resource),
  );
}

export async function searchActions(vault: VaultAccess, body: unknown): Promise<SearchResults> {
  const request = parse(ACTION_SEARCH, body);
  const [subject, resource] = [nameOf(request.subject), nameOf(request.resource)];
  const token = request.page?.token ?? "";
  if (!/^\d{0,9}$/.test(token)) throw new TallystickError("InvalidArgument", "page.token is not from this search.");
  try {
    const { names } = await vault.call(listPermissions, { resourceType: request.resource.type });
    const allowed: { name: string }[] = [];
    for (let start = 0; start < names.length; start += LIMITS.checksPerBatch) {
      const some = names.slice(start, start + LIMITS.checksPerBatch);
      const questions = some.map((permission) => ({ subject, permission, resource }));
      const { decisions } = await vault.call(checkBatch, { questions, context: contextOf(request) });
      allowed.push(...some.filter((_, at) => decisions[at] === Decision.DECISION_ALLOWED).map((name) => ({ name })));
    }
    const end = Number(token) + limitOf(request.page);
    return resultsOf(allowed.slice(Number(token), end), end < allowed.length ? String(end) : "");
  } catch (error) {
    return nothingBecause(error);
  }
}

/** Skips empty pages, since a caller may take one for the end of the list. */
async function search(
  wanted: PageRequest,
  read: (page: Page) => Promise<LookupResponse>,
  present: (item: LookupItem) => object,
): Promise<SearchResults> {
  try {
    for (let cursor = wanted?.token ?? ""; ; ) {
      const page = await read({ cursor, limit: limitOf(wanted) });
      const allowed = page.items.filter((item) => item.decision === Decision.DECISION_ALLOWED);
      cursor = page.cursor;
      if (allowed.length > 0 || cursor === "") return resultsOf(allowed.map(present), cursor);
    }
  } catch (error) {
    return nothingBecause(error);
  }
}

function limitOf(page: PageRequest): number {
  return Math.min(page?.limit || LIMITS.pageItems, LIMITS.pageItems);
}

function resultsOf(results: object[], nextToken: string): SearchResults {
  return { page: { next_token: nextToken, count: results.length }, results };
}

function nothingBecause(error: unknown): SearchResults {
  return { ...resultsOf([], ""), context: errorContext(error, ["SchemaViolation"]) };
}

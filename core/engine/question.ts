import type { Context, Relationship } from "../relationship.js";

/** What a question takes for granted. */
export interface Circumstances {
  readonly context?: Context | undefined;
  /** Relationships that hold for this question only. */
  readonly assume?: readonly Relationship[] | undefined;
  /** Relationships that expire at or before this time do not count. */
  readonly timeMs: number;
}

export interface Question extends Circumstances {
  readonly subject: string;
  /** A permission or a relation. */
  readonly permission: string;
  readonly resource: string;
}

export type Outcome = "allowed" | "denied" | "conditional";

export interface Decision {
  readonly outcome: Outcome;
  /** The parameters that a conditional answer waits for, sorted. Otherwise empty. */
  readonly missing: readonly string[];
}

export interface ResourcesQuery extends Circumstances {
  readonly subject: string;
  readonly permission: string;
  readonly resourceType: string;
}

export interface SubjectsQuery extends Circumstances {
  readonly permission: string;
  readonly resource: string;
  /** `user`, or `group#member` for usersets. Without it: objects and wildcards of every type. */
  readonly subjectType?: string | undefined;
}

export interface Found {
  /** `type:id`, `type:id#relation` or `type:*` */
  readonly name: string;
  readonly outcome: "allowed" | "conditional";
  readonly missing: readonly string[];
  /** For a wildcard: the subjects that it does not cover, sorted. Otherwise empty. */
  readonly excluded: readonly string[];
  /** Pass it as `after`, with the same query and state, to go on from the next item. */
  readonly position: number;
}

/** Yields `undefined` after each small amount of work, so that its caller can let others run. */
export type Lookup = Generator<Found | undefined, void, void>;

/** Runs a lookup to its end without pausing. */
export function itemsOf(lookup: Lookup): Found[] {
  return [...lookup].filter((found) => found !== undefined);
}

export interface Explanation {
  readonly allowed: boolean;
  readonly outcome: Outcome;
  /** The terms of the rule, as written, up to the one that decided: `["viewer", "parent.view"]`. */
  readonly path: string[];
  /** `view: viewer | parent.view`, or null unless allowed. */
  readonly matchedRule: string | null;
  /** The relationships that grant access, or that would but for `blockedBy` or `missing`; resource first. */
  readonly relationships: string[];
  /** The relationships through which an exclusion takes that access away. */
  readonly blockedBy: string[];
  readonly missing: string[];
}

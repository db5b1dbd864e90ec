export type JsonValue = null | boolean | number | string | JsonValue[] | { [key: string]: JsonValue };

/** Values for the parameters of conditions. */
export type Context = { [name: string]: JsonValue };

/** `subject` has `relation` to `resource`. Those three identify it: writing it again replaces the rest. */
export interface Relationship {
  /** `type:id` */
  resource: string;
  relation: string;
  /** `type:id`, `type:id#relation` or `type:*` */
  subject: string;
  /** A condition of the schema, and values for it that beat those of a request. */
  condition?: { name: string; context?: Context };
  /** An RFC 3339 time from which the relationship no longer holds. */
  expiresAt?: string;
}

import { TallystickError } from "../errors.js";
import { isRecord } from "../is-record.js";
import type { JsonValue } from "../relationship.js";
import type { AttributeProvider } from "./attributes.js";
import { ValidationError } from "./errors.js";
import type { Attributes, Category, Policy } from "./policy.js";
import { type Capabilities, policyListProblems } from "./validation.js";

const FORMAT_VERSION = 1;

/** A height, or a time as a `Date` or RFC 3339 text. */
type When = number | Date | string;

/** The part of a vault client that the store uses. */
export interface EntitySource {
  entities: {
    get(
      key: string,
      options?: { at?: When | undefined; signal?: AbortSignal | undefined },
    ): Promise<{ value: Uint8Array; version: number } | undefined>;
    set(key: string, value: Uint8Array, options?: { ifVersion?: number | undefined }): Promise<{ version: number }>;
  };
}

const STORABLE: Capabilities = {
  refuseFunction: (callee) =>
    typeof callee === "string" ? undefined : "holds a function, which cannot be stored; refer to it by name",
  refuseRelationship: () => undefined,
};

/** Policies and attributes as entities of a vault: every change is on its chain, and every read is proven. */
export class PolicyStore {
  readonly #entities: EntitySource["entities"];

  constructor(vault: EntitySource) {
    this.#entities = vault.entities;
  }

  /** Replaces the whole set at once, so that no reader sees a Permit without the Deny that goes with it. */
  async savePolicies(policies: readonly Policy[], options: { ifVersion?: number } = {}): Promise<{ version: number }> {
    requireStorable(policies);
    return this.#entities.set("abac/policies", encode({ policies }), options);
  }

  /** Rejects with NotFound if none were ever saved: an empty set would permit under `permit-unless-deny`. */
  async loadPolicies(options: { at?: When } = {}): Promise<{ policies: Policy[]; version: number }> {
    const entity = await this.#entities.get("abac/policies", options);
    if (entity === undefined) throw new TallystickError("NotFound", "the vault holds no policies; save some first");
    const { policies } = decode(entity.value);
    requireStorable(policies);
    return { policies, version: entity.version };
  }

  /** Replaces all attributes of one subject, resource or action. */
  async saveAttributes(
    category: Category,
    id: string,
    attributes: Record<string, JsonValue>,
    options: { ifVersion?: number } = {},
  ): Promise<{ version: number }> {
    if (!isRecord(attributes)) throw new ValidationError(["attributes must be an object"]);
    return this.#entities.set(attributesKey(category, id), encode({ attributes }), options);
  }

  attributeProvider(options: { at?: When } = {}): AttributeProvider {
    return {
      name: "vault",
      provide: async (category, id, _known, signal) => {
        if (id === undefined) return undefined;
        const entity = await this.#entities.get(attributesKey(category, id), { ...options, signal });
        return entity && (decode(entity.value).attributes as Attributes);
      },
    };
  }
}

function attributesKey(category: Category, id: string): string {
  return `abac/attributes/${category}/${id}`;
}

function requireStorable(policies: unknown): asserts policies is Policy[] {
  const problems = [...policyListProblems(policies, STORABLE)];
  if (problems.length > 0) throw new ValidationError(problems);
}

function encode(content: object): Uint8Array {
  return new TextEncoder().encode(JSON.stringify({ format: FORMAT_VERSION, ...content }));
}

function decode(bytes: Uint8Array): Record<string, unknown> {
  let content: unknown;
  try {
    content = JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    // Reported below, like any other entity that a PolicyStore did not write.
  }
  if (!isRecord(content) || typeof content.format !== "number") {
    throw new ValidationError(["an entity under abac/ was not written by a PolicyStore"]);
  }
  if (content.format > FORMAT_VERSION) {
    throw new ValidationError([`an entity under abac/ has format ${content.format}; upgrade Tallystick to read it`]);
  }
  return content;
}

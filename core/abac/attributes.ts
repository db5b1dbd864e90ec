import { isRecord } from "../is-record.js";
import { AttributeProviderError } from "./errors.js";
import { type AccessRequest, type Attributes, CATEGORIES, type Category } from "./policy.js";

export interface AttributeProvider {
  name: string;
  /** Asked only about this category, when given. */
  category?: Category | undefined;
  /** `attributes` holds what is known so far. What it returns beats that, except for `id`. */
  provide(
    category: Category,
    id: string | undefined,
    attributes: Readonly<Attributes>,
    signal: AbortSignal,
  ): Attributes | undefined | Promise<Attributes | undefined>;
}

/** Categories are gathered side by side, and providers asked in order. The request is left as it was. */
export async function gatherAttributes(
  request: AccessRequest,
  providers: readonly AttributeProvider[],
  signal: AbortSignal,
): Promise<Record<Category, Attributes>> {
  const gathered = CATEGORIES.map(async (category) => {
    const { attributes: nested, ...beside }: Attributes = request[category] ?? {};
    const identity = beside.id === undefined ? {} : { id: beside.id };
    const id = typeof beside.id === "string" || typeof beside.id === "number" ? String(beside.id) : undefined;
    let known: Attributes = { ...beside, ...(isRecord(nested) ? nested : {}), ...identity };
    for (const provider of providers) {
      if (provider.category !== undefined && provider.category !== category) continue;
      signal.throwIfAborted();
      try {
        const provided = (await provider.provide(category, id, known, signal)) ?? {};
        if (!isRecord(provided)) throw new TypeError("it did not return an object");
        known = { ...known, ...provided, ...identity };
      } catch (cause) {
        throw new AttributeProviderError(provider.name, cause);
      }
    }
    return [category, known] as const;
  });
  return Object.fromEntries(await Promise.all(gathered)) as Record<Category, Attributes>;
}

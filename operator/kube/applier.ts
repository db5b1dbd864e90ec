import { LRUCache } from "lru-cache";
import { digestOf } from "../manifests/digest.js";
import { GROUP } from "../resources/common.js";
import { hasStatus, type KubeApi } from "./api.js";
import { Blocked } from "./conditions.js";
import type { Kind, Manifest, Stored } from "./objects.js";

const APPLIED_ANNOTATION = `${GROUP}/applied`;

/** Server-side apply that makes no request when the object is already as it should be. */
export class Applier {
  /** Objects that the server stores in another spelling than we sent, such as `0.5` CPU as `500m`. */
  private readonly respelled = new LRUCache<string, string>({ max: 10_000 });

  constructor(private readonly api: Pick<KubeApi, "get" | "apply">) {}

  /** `known` may come from a cache: when it seems to need a write, the object is read again. */
  async apply<K extends Kind>(kind: K, manifest: Manifest<K>, known: Stored<K> | undefined): Promise<Stored<K>> {
    const digest = digestOf(manifest);
    const annotations = { ...manifest.metadata.annotations, [APPLIED_ANNOTATION]: digest };
    const wanted = Object.assign({}, manifest, { metadata: { ...manifest.metadata, annotations } });
    const isCurrent = (object: Stored<K>) =>
      contains(object, wanted) || this.respelled.get(object.metadata.uid) === versionOf(object, digest);
    if (known && isCurrent(known)) return known;

    const existing = await this.api.get(kind, manifest.metadata);
    if (existing && isCurrent(existing)) return existing;
    if (existing && ownerOf(existing) !== ownerOf(manifest)) {
      throw new Blocked(
        "NameTaken",
        `The ${kind} ${manifest.metadata.name} exists and is not this cluster's. Delete it, or use another name.`,
      );
    }
    try {
      const applied = await this.api.apply(kind, wanted);
      this.respelled.set(applied.metadata.uid, versionOf(applied, digest));
      return applied;
    } catch (error) {
      // The server answers 500 to a field that the object's schema lacks.
      const refused = hasStatus(error, 400, 403, 422) || (hasStatus(error, 500) && /typed patch/.test(error.message));
      if (refused) throw new Blocked("Rejected", `Kubernetes refused the ${kind}: ${error.message}`);
      throw error;
    }
  }
}

function ownerOf({ metadata }: Pick<Manifest<Kind>, "metadata">): string | undefined {
  return metadata.ownerReferences?.find((reference) => reference.controller)?.uid;
}

function versionOf({ metadata }: Pick<Stored<Kind>, "metadata">, digest: string): string {
  return `${digest} ${metadata.generation ?? metadata.resourceVersion}`;
}

/** Whether `actual` holds all that `wanted` does. The server adds defaults, and drops empty values. */
function contains(actual: unknown, wanted: unknown): boolean {
  if (wanted === undefined) return true;
  if (typeof wanted !== "object" || wanted === null) return actual === wanted || (actual === undefined && !wanted);
  if (Array.isArray(wanted)) {
    const items = Array.isArray(actual) ? actual : [];
    return items.length === wanted.length && wanted.every((item, index) => contains(items[index], item));
  }
  const fields = new Map(Object.entries(actual ?? {}));
  return Object.entries(wanted).every(([key, value]) => contains(fields.get(key), value));
}

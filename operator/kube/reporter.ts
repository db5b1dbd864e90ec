import { randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { LRUCache } from "lru-cache";
import type { Logger } from "pino";
import { messageOf } from "../../core/errors.js";
import { API_VERSION } from "../resources/common.js";
import type { KubeApi } from "./api.js";
import { type Explanation, toTimestamp } from "./conditions.js";
import type { CustomKind, Stored, StoredMetadata } from "./objects.js";

const REPEAT_AFTER_MS = 5 * 60_000;

/** Tells the user what happened, through status and Events, without repeating itself. */
export class Reporter {
  private readonly recent = new LRUCache<string, true>({ max: 1000, ttl: REPEAT_AFTER_MS });
  private readonly failures = new LRUCache<string, Explanation>({ max: 1000, ttl: 2 * 60_000 });

  constructor(
    private readonly api: Pick<KubeApi, "create" | "update">,
    private readonly log: Logger,
  ) {}

  /** Writes only a status that differs, and only over the version of the object that it was worked out from. */
  async status<K extends CustomKind>(kind: K, object: Stored<K>, status: Stored<K>["status"]): Promise<Stored<K>> {
    if (isDeepStrictEqual(JSON.parse(JSON.stringify(status)), object.status)) return object;
    return this.api.update(kind, Object.assign({}, object, { status }), "/status");
  }

  async stepFailed(cluster: StoredMetadata, step: Explanation, error: unknown): Promise<void> {
    const failure = { reason: `${step.reason}Failed`, message: `${step.message} That failed: ${messageOf(error)}` };
    this.failures.set(`${cluster.uid} ${step.message}`, failure);
    await this.event("LedgerCluster", cluster, "Warning", failure);
  }

  /** How this step last failed, for the status to show while it is tried again. */
  failureOf(cluster: StoredMetadata, step: Explanation): Explanation | undefined {
    return this.failures.get(`${cluster.uid} ${step.message}`);
  }

  /** Never rejects: an Event is a courtesy. */
  async event(
    kind: CustomKind,
    { namespace, name, uid }: StoredMetadata,
    type: "Normal" | "Warning",
    { reason, message }: Explanation,
  ): Promise<void> {
    const key = `${uid} ${reason} ${message}`;
    if (this.recent.has(key)) return;
    this.recent.set(key, true);
    this.log[type === "Normal" ? "info" : "warn"]({ kind, namespace, name, reason }, message);
    const now = toTimestamp(Date.now());
    try {
      await this.api.create("Event", {
        metadata: { namespace, name: `${name}.${randomUUID()}` },
        involvedObject: { apiVersion: API_VERSION, kind, namespace, name, uid },
        source: { component: "tallystick-operator" },
        type,
        reason,
        message,
        count: 1,
        firstTimestamp: now,
        lastTimestamp: now,
      });
    } catch (error) {
      this.log.warn({ error: messageOf(error) }, "could not record an Event");
    }
  }
}

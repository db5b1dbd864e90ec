import { setTimeout as sleep } from "node:timers/promises";
import type { Watch } from "@kubernetes/client-node";
import { type Address, type KubeApi, keyOf } from "./api.js";
import { collectionPath, type Kind, type Stored } from "./objects.js";

const FIRST_BACKOFF_MS = 250;
const MAX_BACKOFF_MS = 30_000;

export interface InformerOptions<K extends Kind> {
  kind: K;
  namespace: string | undefined;
  labelSelector?: string | undefined;
  /** Each watch is ended after this long and the list is read again, so a watch that hangs silently is bounded. */
  resyncMs: number;
  onChange(current: Stored<K> | undefined, previous: Stored<K> | undefined): void;
  onError(error: unknown): void;
}

/**
 * A cache of one kind of object, kept by list and watch. The library's informer stops for good on most errors,
 * and leaves its label selector out of the list.
 */
export class Informer<K extends Kind> {
  private objects = new Map<string, Stored<K>>();
  /** Whether the first list has been read. */
  synced = false;

  constructor(
    private readonly api: Pick<KubeApi, "list">,
    private readonly watcher: Pick<Watch, "watch">,
    private readonly options: InformerOptions<K>,
  ) {}

  get(address: Address): Stored<K> | undefined {
    return this.objects.get(keyOf(address));
  }

  list(namespace?: string): Stored<K>[] {
    const all = [...this.objects.values()];
    return namespace === undefined ? all : all.filter((object) => object.metadata.namespace === namespace);
  }

  /** Resolves only when the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    let backoffMs = FIRST_BACKOFF_MS;
    while (!signal.aborted) {
      try {
        await this.follow(await this.relist(), signal);
        backoffMs = FIRST_BACKOFF_MS;
      } catch (error) {
        if (!signal.aborted) this.options.onError(error);
        backoffMs = Math.min(backoffMs * 2, MAX_BACKOFF_MS);
      }
      await sleep(backoffMs, undefined, { signal }).catch(() => {});
    }
  }

  private async relist(): Promise<string> {
    const { kind, namespace, labelSelector, onChange } = this.options;
    const { items, metadata } = await this.api.list(kind, namespace, labelSelector);
    const before = this.objects;
    this.objects = new Map(items.map((object) => [keyOf(object.metadata), object]));
    this.synced = true;
    for (const key of new Set([...before.keys(), ...this.objects.keys()])) {
      const [current, previous] = [this.objects.get(key), before.get(key)];
      if (current?.metadata.resourceVersion !== previous?.metadata.resourceVersion) onChange(current, previous);
    }
    return metadata.resourceVersion;
  }

  private follow(resourceVersion: string, signal: AbortSignal): Promise<void> {
    const { kind, namespace, labelSelector, resyncMs } = this.options;
    return new Promise((resolve, reject) => {
      let ended = false;
      const end = (error?: unknown) => {
        if (ended) return;
        ended = true;
        clearTimeout(watchdog);
        signal.removeEventListener("abort", stop);
        watching.then((connection) => connection.abort(), reject);
        if (error) reject(error);
        else resolve();
      };
      const stop = () => end();
      const watchdog = setTimeout(stop, resyncMs);
      const onEvent = (type: string, object: Stored<K>) => {
        if (type === "ERROR") end();
        else if (!ended && type !== "BOOKMARK") this.record(object, type === "DELETED");
      };
      const query = { resourceVersion, labelSelector };
      const watching = this.watcher.watch(collectionPath(kind, namespace), query, onEvent, end);
      watching.catch(end);
      signal.addEventListener("abort", stop);
      if (signal.aborted) stop();
    });
  }

  private record(object: Stored<K>, deleted: boolean): void {
    const key = keyOf(object.metadata);
    const previous = this.objects.get(key);
    if (deleted) this.objects.delete(key);
    else this.objects.set(key, object);
    this.options.onChange(this.objects.get(key), previous);
  }
}

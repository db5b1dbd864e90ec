import { Agent, type RequestOptions, request } from "node:https";
import { text } from "node:stream/consumers";
import type { KubeConfig } from "@kubernetes/client-node";
import { collectionPath, KINDS, type Kind, type Manifest, type Stored, type StoredMetadata } from "./objects.js";

const FIELD_MANAGER = "tallystick-operator";
const DEADLINE_MS = 15_000;

export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): error is ApiError {
  return error instanceof ApiError && statuses.includes(error.status);
}

export interface Address {
  namespace?: string | undefined;
  name: string;
}

export function keyOf({ namespace, name }: Address): string {
  return `${namespace ?? ""}/${name}`;
}

export interface List<K extends Kind> {
  metadata: { resourceVersion: string };
  items: Stored<K>[];
}

export interface ApiOptions {
  deadlineMs?: number;
  /** Ends every call, so that an operator which has lost its lease changes nothing more. */
  signal?: AbortSignal;
  onWrite?: (kind: Kind) => void;
}

/**
 * The API server in plain JSON, with the client library's credentials. The library's typed calls have no deadline,
 * open a connection each, and silently drop fields.
 */
export class KubeApi {
  private readonly agent = new Agent({ keepAlive: true });

  constructor(
    private readonly config: KubeConfig,
    private readonly options: ApiOptions = {},
  ) {}

  async get<K extends Kind>(kind: K, address: Address): Promise<Stored<K> | undefined> {
    try {
      return await this.send("GET", objectPath(kind, address));
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }

  list<K extends Kind>(kind: K, namespace: string | undefined, labelSelector?: string): Promise<List<K>> {
    const query = labelSelector === undefined ? "" : `?${new URLSearchParams({ labelSelector })}`;
    return this.send("GET", collectionPath(kind, namespace) + query);
  }

  /** Fails if the object exists, so it can never overwrite a key. */
  create<K extends Kind>(kind: K, manifest: Manifest<K>): Promise<Stored<K>> {
    const path = `${collectionPath(kind, manifest.metadata.namespace)}?fieldManager=${FIELD_MANAGER}`;
    return this.write(kind, "POST", path, typed(kind, manifest));
  }

  /** Server-side apply. */
  apply<K extends Kind>(kind: K, manifest: Manifest<K>): Promise<Stored<K>> {
    const path = `${objectPath(kind, manifest.metadata)}?fieldManager=${FIELD_MANAGER}&force=true`;
    return this.write(kind, "PATCH", path, typed(kind, manifest), "application/apply-patch+yaml");
  }

  /** Fails with 409 if the object has changed since it was read. */
  update<K extends Kind>(kind: K, object: Stored<K>, subresource: "" | "/status" = ""): Promise<Stored<K>> {
    const path = `${objectPath(kind, object.metadata)}${subresource}?fieldManager=${FIELD_MANAGER}`;
    return this.write(kind, "PUT", path, typed(kind, object));
  }

  /** Deletes the very object that was read, never a later one of the same name. */
  async delete(
    kind: Kind,
    metadata: Pick<StoredMetadata, "namespace" | "name" | "uid">,
    propagationPolicy: "Background" | "Orphan" = "Background",
  ): Promise<void> {
    try {
      const options = { propagationPolicy, preconditions: { uid: metadata.uid } };
      await this.write(kind, "DELETE", objectPath(kind, metadata), options);
    } catch (error) {
      if (!hasStatus(error, 404, 409)) throw error;
    }
  }

  close(): void {
    this.agent.destroy();
  }

  private write<Reply>(kind: Kind, method: string, path: string, body: object, type?: string): Promise<Reply> {
    this.options.onWrite?.(kind);
    return this.send(method, path, body, type);
  }

  private async send<Reply>(method: string, path: string, body?: object, type = "application/json"): Promise<Reply> {
    this.options.signal?.throwIfAborted();
    const cluster = this.config.getCurrentCluster();
    if (!cluster) throw new Error("no Kubernetes cluster is configured; set KUBECONFIG or run in a pod");
    const payload = Buffer.from(body ? JSON.stringify(body) : "");
    // Node frames the body of a DELETE only when told its length, and that body holds the preconditions.
    const headers = { accept: "application/json", "content-type": type, "content-length": payload.length };
    const options: RequestOptions = { method, headers };
    await this.config.applyToHTTPSOptions(options);
    if (!cluster.proxyUrl) options.agent = this.agent;
    const deadlineMs = this.options.deadlineMs ?? DEADLINE_MS;

    const call = request(cluster.server + path, options);
    const abort = () => call.destroy(new Error("the operator is stopping"));
    const timer = setTimeout(() => call.destroy(new Error(`${method} ${path} took over ${deadlineMs} ms`)), deadlineMs);
    this.options.signal?.addEventListener("abort", abort);
    try {
      const { status, reply } = await new Promise<{ status: number; reply: string }>((resolve, reject) => {
        call.on("error", reject).on("response", (response) => {
          text(response).then((reply) => resolve({ status: response.statusCode ?? 0, reply }), reject);
        });
        call.end(payload);
      });
      if (status >= 300) throw new ApiError(status, failureMessage(reply) ?? `${method} ${path} answered ${status}`);
      return JSON.parse(reply);
    } finally {
      clearTimeout(timer);
      this.options.signal?.removeEventListener("abort", abort);
    }
  }
}

function objectPath(kind: Kind, { namespace, name }: Address): string {
  return `${collectionPath(kind, namespace)}/${encodeURIComponent(name)}`;
}

function typed(kind: Kind, object: object): object {
  return { ...object, apiVersion: KINDS[kind].apiVersion, kind };
}

function failureMessage(reply: string): string | undefined {
  try {
    return JSON.parse(reply).message;
  } catch {
    return undefined;
  }
}

import { messageOf } from "../../core/errors.js";
import type { Client } from "../../sdk/index.js";
import { type Admin, connectToPod } from "../credentials/connect.js";
import type { Credentials } from "../credentials/credentials.js";
import type { Stored } from "../kube/objects.js";

/** The connections of one reconcile. None outlives it, so none can point at a pod that has since been replaced. */
export class NodeConnections {
  private readonly clients = new Map<string, Promise<Client>>();
  /** Why a pod did not answer, by its name. */
  readonly failures = new Map<string, string>();

  constructor(private readonly credentials: Credentials | undefined) {}

  get token(): string | undefined {
    return this.credentials?.token;
  }

  async admin(pod: Stored<"Pod">): Promise<Admin> {
    if (!this.credentials) throw new Error("the cluster's admin Secret or the operator's certificate is missing");
    const client = this.clients.get(pod.metadata.uid) ?? connectToPod(pod, this.credentials);
    this.clients.set(pod.metadata.uid, client);
    return (await client).admin;
  }

  /** Resolves to undefined when the pod does not run or does not answer. */
  async ask<Reply>(pod: Stored<"Pod">, question: (admin: Admin) => Promise<Reply>): Promise<Reply | undefined> {
    if (!pod.status?.podIP || !pod.status.containerStatuses?.some(({ state }) => state?.running)) return undefined;
    try {
      return await question(await this.admin(pod));
    } catch (error) {
      this.failures.set(pod.metadata.name, messageOf(error));
      return undefined;
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.clients.values()].map(async (client) => (await client).close()));
  }
}

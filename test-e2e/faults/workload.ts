import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { type Client, TallystickError } from "../../sdk/index.js";
import { defaultVault } from "../support/membership.js";
import { eventually } from "../support/processes.js";
import { nowMicroseconds, type Operation } from "./history.js";

const SCHEMA = "type document { relation viewer: user\n permission view = viewer }";
const CALL = { timeoutMs: 6000 };
/** Porcupine's work grows steeply with the unknown outcomes on one key, so the clients move on to fresh ones. */
const OPERATIONS_PER_KEY = 150;
const CHECKERS_PER_CLIENT = 3;

type Vault = ReturnType<typeof defaultVault>;

/** Concurrent SDK clients that record what they were told. Every answer's proof is verified. */
export class Workload {
  readonly history: Operation[] = [];
  /** Documents that were granted, with an acknowledgement, and never revoked. */
  readonly granted: string[] = [];
  /** What no fault excuses. */
  readonly violations: string[] = [];
  checksAfterRevocation = 0;
  private readonly revoked: string[] = [];
  private readonly vaults: Vault[];
  private readonly running = new Set<Promise<unknown>>();
  private stopping = false;
  private serial = 0;

  constructor(clients: readonly Client[]) {
    this.vaults = clients.map((client) => defaultVault(client));
  }

  async start(): Promise<void> {
    await this.vaults[0]!.schema.deploy(SCHEMA);
    for (const [at, vault] of this.vaults.entries()) {
      this.repeat(5, () => this.useRegister(2 * at, vault));
      this.repeat(5, () => this.useRegister(2 * at + 1, vault));
      this.repeat(10, () => this.grant(vault));
      this.repeat(10, () => this.grantAndRevoke(vault));
      // The slower ones ask anew while the fastest still waits on a paused leader, whose successor is revoking.
      for (let checker = 0; checker < CHECKERS_PER_CLIENT; checker++) {
        this.repeat(50 + 900 * checker, () => this.checkRevoked(vault));
      }
    }
  }

  /** Waits until the cluster has acknowledged this many more grants, and a revocation. */
  async progress(grants = 30): Promise<void> {
    const goal = { granted: this.granted.length + grants, revoked: this.revoked.length + 1 };
    await eventually("writes", () => this.granted.length >= goal.granted && this.revoked.length >= goal.revoked);
  }

  async stop(): Promise<void> {
    this.stopping = true;
    while (this.running.size > 0) await Promise.all(this.running);
  }

  private async useRegister(client: number, vault: Vault): Promise<void> {
    const key = `key-${Math.floor(this.history.length / OPERATIONS_PER_KEY)}`;
    const value = `value-${++this.serial}`;
    const begin = (details: Pick<Operation, "op" | "value" | "expected">) => {
      const operation: Operation = { client, key, call: nowMicroseconds(), return: null, ...details };
      return operation;
    };
    const kind = randomInt(4);
    if (kind === 0) {
      const set = begin({ op: "set", value });
      this.history.push(set);
      await vault.entities.set(key, value, CALL);
      set.return = nowMicroseconds();
      return;
    }
    const get = begin({ op: "get", value: "" });
    const entity = await vault.entities.get(key, CALL);
    const expected = new TextDecoder().decode(entity?.value);
    this.history.push({ ...get, value: expected, return: nowMicroseconds() });
    if (kind > 1) return;
    // No value is written twice, so comparing versions is comparing values.
    const swap = begin({ op: "cas", value, expected });
    this.history.push(swap);
    try {
      await vault.entities.set(key, value, { ...CALL, ifVersion: entity?.version ?? 0 });
      swap.swapped = true;
    } catch (error) {
      if (!(error instanceof TallystickError) || error.kind !== "Conflict") throw error;
    }
    swap.return = nowMicroseconds();
  }

  private async grant(vault: Vault): Promise<void> {
    const resource = `document:kept-${++this.serial}`;
    await vault.relationships.write({ resource, relation: "viewer", subject: "user:ana" }, CALL);
    this.granted.push(resource);
  }

  /** The grant stands for a while, so that a deposed leader is likely to hold one that is later revoked. */
  private async grantAndRevoke(vault: Vault): Promise<void> {
    const grant = { resource: `document:revoked-${++this.serial}`, relation: "viewer", subject: "user:ana" };
    await vault.relationships.write(grant, CALL);
    if (!(await vault.check(grant.subject, "view", grant.resource, CALL))) {
      this.violations.push(`${grant.resource} was denied after its grant`);
    }
    await sleep(200);
    await vault.relationships.delete(grant, { timeoutMs: 10_000 });
    this.revoked.push(grant.resource);
  }

  private async checkRevoked(vault: Vault): Promise<void> {
    const resources = this.revoked.slice(-8);
    if (resources.length === 0) return;
    const questions = resources.map((resource): [string, string, string] => ["user:ana", "view", resource]);
    // Half go unverified, so that the client's own checkpoint does not shield a stale node.
    const answers = await vault.checkBatch(questions, { ...CALL, verify: randomInt(2) === 0 });
    this.checksAfterRevocation += answers.length;
    for (const [at, allowed] of answers.entries()) {
      if (allowed) this.violations.push(`${resources[at]} was allowed after its revocation`);
    }
  }

  private repeat(pauseMs: number, step: () => Promise<void>): void {
    const loop = async () => {
      while (!this.stopping) {
        await this.track(step());
        await sleep(pauseMs);
      }
    };
    void this.track(loop());
  }

  private track(work: Promise<void>): Promise<unknown> {
    const tracked: Promise<unknown> = work
      .catch((error) => {
        if (!(error instanceof TallystickError && error.retriable))
          this.violations.push(`${error.kind}: ${error.message}`);
      })
      .finally(() => this.running.delete(tracked));
    this.running.add(tracked);
    return tracked;
  }
}

import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { TallystickError } from "../../../core/errors.js";
import type { IncomingCall, MethodRule } from "../../api/call.js";
import { NotLeaderError } from "../../cluster/group.js";
import { TENANT_RULES } from "../../tenants/rules.js";
import type { Tenant } from "../catalog/catalog.js";
import type { VaultRecord } from "../catalog/records.js";
import { VAULT_RULES } from "../ledger/rules.js";
import { encodeEntry } from "../log-entries.js";
import { vaultQuarantined } from "../refusals.js";
import type { Shard } from "../shard.js";
import { type Access, authorize, findToken, requireRole } from "./access.js";
import { Admission } from "./admission.js";
import { BlockWaiters } from "./block-waiters.js";
import { WriteBatcher } from "./write-batcher.js";
import { WritePreparer } from "./write-preparer.js";

const RULES = new Map(
  Object.entries({ ...TENANT_RULES, ...VAULT_RULES }).filter(([, rule]) => rule.scope !== "cluster"),
);

/** However stale a read may be, a replica that is cut off stops believing tenant tokens, which may be revoked by now. */
const TOKEN_STALENESS_MS = 5000;

/** Answers the methods of organization scope. Only the creation of an organization comes without `access`. */
export type OrganizationHandler = (shard: Shard, call: IncomingCall, access: Access | undefined) => Promise<Uint8Array>;

/** Takes each call to a shard through consistency, authorization and admission, and then to the state. */
export class ShardCalls {
  readonly admission = new Admission();
  readonly waiters = new BlockWaiters();
  readonly #shard: Shard;
  readonly #administer: OrganizationHandler;
  readonly #batcher: WriteBatcher;
  readonly #lastTurns = new WeakMap<Tenant, Promise<void>>();
  /** Whether this leader has applied all that earlier leaders committed. */
  #settled = false;
  #tick: Promise<unknown> | undefined;

  constructor(shard: Shard, administer: OrganizationHandler) {
    this.#shard = shard;
    this.#administer = administer;
    this.#batcher = new WriteBatcher(new WritePreparer(shard), (entry) => shard.group.propose(entry));
  }

  groupChanged(): void {
    this.#settled = false;
    this.waiters.wakeAll();
  }

  async call(call: IncomingCall): Promise<Uint8Array> {
    const rule = RULES.get(call.method);
    if (rule === undefined) throw new TallystickError("Forbidden", "No rule lets that method run in a shard.");
    if (call.method === "CreateOrganization" && call.credential.kind === "cluster") {
      requireRole(call.credential.role, call.method, rule);
      return this.#administer(this.#shard, call, undefined);
    }
    const access = this.#accessNow(call, rule) ?? (await this.#accessAfterBarrier(call, rule));
    const { tenant, vault, actor, token } = access;
    const line = vault?.id ?? "";
    const { method, header, request, session } = call;
    // The cluster's administrator must be able to lift a limit that is used up.
    this.admission.admit(tenant, line, request.length, vault !== undefined || token !== undefined);
    try {
      if (vault === undefined) return await this.#administerInTurn(call, rule, tenant);
      if (rule.effect === "read") return await this.#read(call, rule, access);
      const write = { method, header, request, session, actor, vaultId: vault.id, token: token ?? "" };
      return await this.#batcher.write(tenant.record.id, write, call.deadlineMs);
    } finally {
      this.admission.release(tenant, line, request.length);
    }
  }

  async acceptsToken(token: string): Promise<boolean> {
    const shard = this.#shard;
    if (shard.damaged) throw vaultQuarantined();
    if (!shard.group.canReadStrong()) await shard.group.readBarrier();
    return findToken(shard.catalog, token) !== undefined;
  }

  /** Undefined when this replica must first make sure that it is current. */
  #accessNow(call: IncomingCall, rule: MethodRule): Access | undefined {
    if (this.#shard.group.canReadStrong()) return this.#authorize(call, rule);
    // The log orders a write after any revocation, and applying checks its token again.
    const currentEnough = rule.effect === "write" ? this.#settled && rule.scope === "vault" : this.#mayLag(call);
    if (!currentEnough) return undefined;
    try {
      return this.#authorize(call, rule);
    } catch {
      // The vault or the token may be newer than this copy, so only a current one refuses.
      return undefined;
    }
  }

  #mayLag({ header, credential }: IncomingCall): boolean {
    if (header.maxStalenessMs === undefined && header.atLeastHeight === undefined) return false;
    const allowedMs = Math.min(
      header.maxStalenessMs ?? Infinity,
      credential.kind === "tenant" ? TOKEN_STALENESS_MS : Infinity,
    );
    return allowedMs === Infinity || this.#shard.group.canReadStale(allowedMs);
  }

  async #accessAfterBarrier(call: IncomingCall, rule: MethodRule): Promise<Access> {
    this.#requireLeader();
    await this.#shard.group.readBarrier();
    this.#settled = this.#shard.leading;
    return this.#authorize(call, rule);
  }

  #authorize(call: IncomingCall, rule: MethodRule): Access {
    const shard = this.#shard;
    const access = shard.damaged ? undefined : authorize(shard.catalog, call, rule);
    if (access !== undefined && (access.vault === undefined || !shard.quarantined.has(access.vault.id))) return access;
    this.#requireLeader();
    throw vaultQuarantined();
  }

  #requireLeader(): void {
    if (!this.#shard.leading) throw new NotLeaderError(this.#shard.group.leader);
  }

  /** These run on the main thread, and a list takes milliseconds, so an organization starts one in a turn of the loop. */
  async #administerInTurn(call: IncomingCall, rule: MethodRule, tenant: Tenant): Promise<Uint8Array> {
    const turn = (this.#lastTurns.get(tenant) ?? Promise.resolve()).then(() => nextTurn());
    this.#lastTurns.set(tenant, turn);
    await turn;
    if (Date.now() > call.deadlineMs) throw new TallystickError("Timeout", "The call waited past its deadline.");
    const access = this.#accessNow(call, rule) ?? (await this.#accessAfterBarrier(call, rule));
    return this.#administer(this.#shard, call, access);
  }

  async #read(call: IncomingCall, rule: MethodRule, first: Access): Promise<Uint8Array> {
    let access = first;
    let resumeId = 0;
    let waitEndMs: number | undefined;
    for (;;) {
      const vaultId = (access.vault as VaultRecord).id;
      const answer = await this.#shard.state.read(vaultId, access.actor, call, resumeId);
      if (answer instanceof Uint8Array) return answer;
      if ("awaitClockMs" in answer) {
        resumeId = answer.resumeId;
        await this.#passClock(answer.awaitClockMs, call.deadlineMs);
      } else {
        if (waitEndMs === undefined && answer.otherwise === undefined) this.#hurry();
        waitEndMs ??= Math.min(Date.now() + answer.waitMs, call.deadlineMs);
        const woken = await this.waiters.wait(vaultId, answer.awaitHeight, Math.max(0, waitEndMs - Date.now()));
        if (!woken) return answer.otherwise ?? this.#missBlock(answer.awaitHeight);
      }
      // A long poll must not outlive its token.
      access = this.#accessNow(call, rule) ?? (await this.#accessAfterBarrier(call, rule));
    }
  }

  /** A follower applies a little late unless a read waits on it. If this fails, the block still comes in its time. */
  #hurry(): void {
    this.#shard.group.readBarrier().catch(() => {});
  }

  #missBlock(height: number): never {
    this.#requireLeader();
    throw new TallystickError("Unavailable", `The vault has no block ${height} yet. Ask again, or for a lower height.`);
  }

  async #passClock(timeMs: number, deadlineMs: number): Promise<void> {
    const shard = this.#shard;
    while (shard.clockMs <= timeMs) {
      this.#requireLeader();
      if (Math.max(timeMs, Date.now()) >= deadlineMs) {
        throw new TallystickError("Timeout", "The node's clock did not reach the time asked about. Check both clocks.");
      }
      if (timeMs >= Date.now()) await sleep(timeMs + 1 - Date.now());
      this.#tick ??= shard.group.propose(encodeEntry("tick", [])).finally(() => {
        this.#tick = undefined;
      });
      await this.#tick;
    }
  }
}

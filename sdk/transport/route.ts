import { TallystickError } from "../../core/errors.js";
import { isUsableHint } from "./address.js";
import type { Connection } from "./connection.js";
import type { Locator } from "./locator.js";
import type { Pool } from "./pool.js";

const REMEMBERED_FAILURES = 64;

export interface RoutePlan {
  /** Where to start. */
  hosts: readonly string[];
  /** `hosts`: only those. `hints`: also leaders that they name. `cluster`: also any node that the client knows of. */
  reach: "hosts" | "hints" | "cluster";
  /** With one, a connection is used only when it is known to be in the right region. */
  locator?: Locator;
}

/** Picks the connection for calls that share a destination: the cluster, one organization, or given hosts. */
export class Route {
  /** Rises when calls are served by another node than before, which is how a failover ends. */
  epoch = 0;
  readonly #pool: Pool;
  readonly #plan: RoutePlan;
  /**
   * Addresses that have failed a call and served none since, oldest failure first. Nodes that are cut off from the
   * majority still answer and point at each other, so every other node must get its turn before them.
   */
  readonly #suspects = new Set<string>();
  #leader = "";
  #current: Connection | undefined;
  #servedThrough: Connection | undefined;
  #servedBy = "";

  constructor(pool: Pool, plan: RoutePlan) {
    this.#pool = pool;
    this.#plan = plan;
  }

  /**
   * A ready connection, or the reason why there is none, or nothing while one is on its way. `avoid` is taken only as a
   * last resort. Only a `fresh` attempt dials, so that a waiting call does come to an end.
   */
  choose(avoid: Connection | undefined, fresh: boolean): Connection | TallystickError | undefined {
    const leader = this.readyLeader();
    if (leader !== undefined && leader !== avoid) return leader;
    if (this.#current?.state === "ready" && this.#current !== avoid) return this.#current;
    return this.#search(avoid, fresh);
  }

  get diallingLeader(): boolean {
    return this.#pool.connection(this.#leader)?.state === "connecting";
  }

  /** An unreachable leader is dialled in the background, ever more rarely, and no call waits for it. */
  readyLeader(): Connection | undefined {
    if (this.#leader === "") return undefined;
    const connection = this.#pool.connection(this.#leader);
    if (connection?.state === "ready") return connection;
    this.#pool.dial(this.#leader, "background");
    return undefined;
  }

  served(connection: Connection, forwardedTo: string): void {
    if (this.#suspects.size > 0) this.#clear(connection, forwardedTo);
    if (forwardedTo !== "" && forwardedTo !== this.#leader) this.#follow(forwardedTo);
    const server = forwardedTo || connection.address;
    if (server !== this.#servedBy || this.#servedThrough?.state === "closed") this.epoch++;
    this.#servedBy = server;
    this.#servedThrough = connection;
  }

  /** The node could not serve the call, and perhaps named others that can. */
  failed(connection: Connection | undefined, hints: readonly string[]): void {
    if (connection === this.#current) this.#current = undefined;
    const wasMisled = connection?.address === this.#leader;
    if (wasMisled) this.#leader = "";
    if (connection) this.#suspect(connection.address);
    const others = hints.filter((address) => address !== connection?.address && isUsableHint(address));
    const reachable = others.filter((address) => !this.#pool.errorOf(address));
    const hint = this.#leastSuspect(reachable.length > 0 ? reachable : others, (address) => address);
    if (hint !== undefined && !(wasMisled && this.#suspects.has(hint))) this.#follow(hint);
    const informant = connection?.state === "ready" ? connection : this.#connections("ready")[0];
    if (informant) this.#plan.locator?.refresh(informant);
  }

  #suspect(address: string): void {
    this.#suspects.delete(address);
    const [oldest] = this.#suspects.add(address);
    if (oldest !== undefined && this.#suspects.size > REMEMBERED_FAILURES) this.#suspects.delete(oldest);
  }

  /** A node that serves counts for more than one that is only said to lead. */
  #clear(connection: Connection, forwardedTo: string): void {
    this.#suspects.delete(connection.address);
    this.#suspects.delete(forwardedTo);
    if (this.#suspects.has(this.#leader)) this.#leader = "";
    if (this.#current === undefined || this.#suspects.has(this.#current.address)) this.#current = connection;
  }

  #leastSuspect<Item>(items: readonly Item[], addressOf: (item: Item) => string): Item | undefined {
    const order = [...this.#suspects];
    return items.toSorted((one, other) => order.indexOf(addressOf(one)) - order.indexOf(addressOf(other)))[0];
  }

  #follow(hint: string): void {
    if (this.#plan.reach === "hosts" || !isUsableHint(hint)) return;
    this.#leader = hint;
    this.#pool.dial(hint, this.#pool.errorOf(hint) ? "background" : "urgent");
  }

  #search(avoid: Connection | undefined, fresh: boolean): Connection | TallystickError | undefined {
    const { locator } = this.#plan;
    const usable: Connection[] = [];
    let refusal: TallystickError | undefined;
    let unasked: Connection | undefined;
    for (const connection of this.#connections("ready")) {
      if (fresh) locator?.forgetFailure(connection);
      const finding = locator ? locator.findingOf(connection) : "local";
      if (finding === "local") usable.push(connection);
      else if (finding === undefined) unasked ??= connection;
      else if (finding !== "foreign" && refusal?.retriable !== false) refusal = finding;
    }
    const others = usable.filter((connection) => connection !== avoid);
    const best = this.#leastSuspect(others.length > 0 ? others : usable, (connection) => connection.address);
    if (best && best !== avoid && !this.#suspects.has(best.address)) {
      this.#current = best;
      return best;
    }
    if (refusal?.retriable === false && !best) return refusal;
    if (unasked) locator?.ask(unasked);
    for (const address of this.#addresses()) {
      // Addresses that were learned while the call waited have not had their turn yet.
      const due = fresh || this.#pool.connection(address) === undefined;
      if (due && (!unasked || best || avoid)) this.#pool.dial(address, best ? "background" : "urgent");
    }
    if (best) return best;
    if (locator?.asking || this.#connections("connecting").length > 0) return undefined;
    return refusal ?? this.#whyUnreachable();
  }

  #addresses(): Set<string> {
    const { hosts, reach, locator } = this.#plan;
    const located = locator?.addresses ?? [];
    const known = reach === "cluster" && located.length === 0 ? this.#pool.learned : [];
    return new Set([...(this.#leader === "" ? [] : [this.#leader]), ...located, ...hosts, ...known]);
  }

  #connections(state: Connection["state"]): Connection[] {
    const connections = [...this.#addresses()].map((address) => this.#pool.connection(address));
    return connections.filter((connection): connection is Connection => connection?.state === state);
  }

  /** A failure that may pass counts for more than one that will not, and the caller's hosts for more than hints. */
  #whyUnreachable(): TallystickError {
    const errorsOf = (addresses: Iterable<string>) => [...addresses].flatMap((one) => this.#pool.errorOf(one) ?? []);
    const ofHosts = errorsOf(this.#plan.hosts);
    const errors = ofHosts.length > 0 ? ofHosts : errorsOf(this.#addresses());
    const message = 'No node of the organization\'s region can be reached. Check "tallystick cluster status".';
    return errors.find((error) => error.retriable) ?? errors[0] ?? new TallystickError("Unavailable", message);
  }
}

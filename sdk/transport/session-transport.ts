import { randomBytes } from "node:crypto";
import { BinaryWriter } from "@bufbuild/protobuf/wire";
import { invalid, messageOf, TallystickError } from "../../core/errors.js";
import { LIMITS } from "../../core/limits.js";
import { organizationNameHash } from "../../core/organization-name.js";
import type { LocateRequest } from "../../proto/generated/tallystick/v1/cluster.js";
import type { Header } from "../../proto/generated/tallystick/v1/common.js";
import type { ClientOptions } from "../options.js";
import { RetryBudget } from "../resilience/retry-budget.js";
import { NO_RETRIES, type Policy, resolvePolicies } from "../resilience/retry-policy.js";
import { numberOption, text, wholeNumber } from "../validation.js";
import { ActiveCalls } from "./active-calls.js";
import { parseAddress } from "./address.js";
import { createDialer, type Dialer, REUSED_WRITER_BYTES } from "./dialer.js";
import { Locator } from "./locator.js";
import { type CallEnvironment, PendingCall } from "./pending-call.js";
import { closedError, Pool } from "./pool.js";
import { Route, type RoutePlan } from "./route.js";
import type { CallCategory, CallSettings, HasHeader, Method, RequestBody, Transport } from "./transport.js";

const DEFAULT_TIMEOUT_MS = 10_000;
const PATIENT_TIMEOUT_MS = 120_000;
/** The longest delay that a timer takes. */
const LONGEST_TIMEOUT_MS = 0x7fff_fff0;
/** A timeout that suits a check may be too short for a handshake. */
const SHORTEST_CONNECT_MS = 5000;
const MOST_ROUTES = 10_000;
/** A host that refuses is tried for about half a second, which covers a node that is just starting to listen. */
const CONNECT_POLICY: Policy = { mode: "always", maxRetries: 5, initialBackoffMs: 40, maxBackoffMs: 200 };

export class SessionTransport implements Transport {
  readonly #timeoutMs: number | undefined;
  readonly #hosts: readonly string[];
  readonly #autoRequestId: boolean;
  readonly #policies: Record<CallCategory, Policy>;
  readonly #environment: CallEnvironment;
  readonly #pool: Pool;
  readonly #organizationRoutes = new Map<string, Route>();
  readonly #otherRoutes = new Map<string, Route>();
  #writer = new BinaryWriter();
  readonly #closing = new AbortController();
  #closed = false;

  constructor(options: ClientOptions, dial: Dialer = createDialer(options)) {
    if (!Array.isArray(options.hosts) || options.hosts.length === 0) {
      throw invalid('hosts must list at least one node, such as ["127.0.0.1:50051"].');
    }
    this.#hosts = checkedHosts(options.hosts);
    this.#timeoutMs = numberOption("timeoutMs", options.timeoutMs, 0);
    this.#autoRequestId = options.autoRequestId !== false;
    this.#policies = resolvePolicies(options.retry);
    this.#pool = new Pool(dial, () => this.#resumeWaiting());
    const requestIdPrefix = `req_${randomBytes(12).toString("hex")}`;
    let requestCount = 0;
    this.#environment = {
      active: new ActiveCalls(),
      waiting: new Set(),
      budget: new RetryBudget(options.retry ? options.retry.budget : undefined),
      logger: options.logger,
      newRequestId: () => `${requestIdPrefix}_${++requestCount}`,
    };
  }

  /** Aborts when the transport is closed. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  timeoutMsOf({ timeoutMs, patient }: Pick<CallSettings, "timeoutMs" | "patient">): number {
    const chosenMs = numberOption("timeoutMs", timeoutMs, 0) ?? this.#timeoutMs;
    return Math.min(chosenMs ?? (patient ? PATIENT_TIMEOUT_MS : DEFAULT_TIMEOUT_MS), LONGEST_TIMEOUT_MS);
  }

  /** Resolves once any of the hosts has answered. */
  reachAnyHost(): Promise<void> {
    const route = this.#routeFor({ category: "read" });
    return new Promise((resolve, reject) => {
      const plan = {
        method: "Ping",
        request: new Uint8Array(0),
        responseType: { decode: () => undefined },
        route,
        policy: this.#policies.read.mode === "never" ? NO_RETRIES : CONNECT_POLICY,
        isWrite: false,
        requestId: "",
        timeoutMs: Math.max(this.timeoutMsOf({}), SHORTEST_CONNECT_MS),
        retryForMs: Number.POSITIVE_INFINITY,
        signal: undefined,
        trace: undefined,
      };
      new PendingCall(this.#environment, plan, resolve, reject).start();
    });
  }

  async call<Request extends HasHeader, Response>(
    method: Method<Request, Response>,
    body: NoInfer<RequestBody<Request>>,
    settings: CallSettings,
  ): Promise<Response> {
    const request = method.requestType.fromPartial(body as never);
    request.header = this.headerFor(settings);
    return this.send(method, request, settings);
  }

  headerFor(settings: CallSettings): Header {
    const { organization = "", vault = "", consistency, category } = settings;
    let requestId = settings.requestId === undefined ? "" : text("requestId", settings.requestId);
    if (requestId === "" && category !== "read" && this.#autoRequestId) requestId = this.newRequestId();
    const header: Header = { organization, vault, requestId, atLeastHeight: undefined, maxStalenessMs: undefined };
    if (consistency === undefined || consistency === "strong") return header;
    if (typeof consistency === "object" && consistency !== null) {
      if ("atLeast" in consistency) return { ...header, atLeastHeight: wholeNumber("atLeast", consistency.atLeast) };
      const stalenessMs = numberOption("maxStalenessMs", consistency.maxStalenessMs, 0);
      if (stalenessMs !== undefined) {
        return { ...header, maxStalenessMs: Math.floor(Math.min(stalenessMs, LONGEST_TIMEOUT_MS)) };
      }
    }
    throw invalid('consistency must be "strong", { atLeast: height } or { maxStalenessMs }.');
  }

  newRequestId(): string {
    return this.#environment.newRequestId();
  }

  /** For a request that is complete, header included: the hot path has no time to fill in defaults. */
  send<Request extends HasHeader, Response>(
    method: Method<Request, Response>,
    request: Request,
    settings: CallSettings,
  ): Promise<Response> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw closedError();
      settings.signal?.throwIfAborted();
      const requestId = request.header?.requestId ?? "";
      const isWrite = settings.category !== "read";
      const category = isWrite && requestId === "" ? "otherWrite" : settings.category;
      const plan = {
        method: method.name,
        request: this.#encode(method, request),
        responseType: method.responseType,
        route: this.#routeFor(settings),
        policy: settings.once ? NO_RETRIES : this.#policies[category],
        isWrite,
        requestId,
        timeoutMs: this.timeoutMsOf(settings),
        retryForMs: settings.timeoutMs ?? this.#timeoutMs ?? DEFAULT_TIMEOUT_MS,
        signal: settings.signal,
        trace: settings.trace,
      };
      new PendingCall(this.#environment, plan, resolve, reject).start();
    });
  }

  close(): void {
    this.#closed = true;
    this.#closing.abort();
    this.#environment.active.failAll(closedError());
    this.#pool.close();
  }

  #encode<Request>(method: Method<Request, unknown>, request: Request): Uint8Array {
    let bytes: Uint8Array;
    try {
      bytes = method.requestType.encode(request, this.#writer).finish();
    } catch (cause) {
      this.#writer = new BinaryWriter();
      const message = `An argument of ${method.name} has the wrong type (${messageOf(cause)}).`;
      throw new TallystickError("InvalidArgument", message, { cause });
    }
    if (bytes.length > REUSED_WRITER_BYTES) this.#writer = new BinaryWriter();
    if (bytes.length > LIMITS.requestBytes) {
      const message = `The request has ${bytes.length} bytes, and the limit is ${LIMITS.requestBytes}. Split it up.`;
      throw new TallystickError("LimitExceeded", message);
    }
    return bytes;
  }

  #routeFor({ organization, region, host, hosts }: CallSettings): Route {
    if (host !== undefined) {
      return this.#cached(this.#otherRoutes, `host ${host}`, () => ({ hosts: checkedHosts([host]), reach: "hosts" }));
    }
    if (hosts !== undefined) {
      return this.#cached(this.#otherRoutes, `hosts ${hosts}`, () => ({ hosts: checkedHosts(hosts), reach: "hints" }));
    }
    if (organization) {
      return (
        this.#organizationRoutes.get(organization) ??
        this.#cached(this.#organizationRoutes, organization, () => this.#located(whereIs(organization)))
      );
    }
    if (region) return this.#cached(this.#otherRoutes, `region ${region}`, () => this.#located({ region }));
    return this.#cached(this.#otherRoutes, "cluster", () => ({ hosts: this.#hosts, reach: "cluster" }));
  }

  #located(question: Partial<LocateRequest>): RoutePlan {
    const locator: Locator = new Locator(question, () => {
      this.#pool.learn(locator.addresses);
      this.#resumeWaiting();
    });
    return { hosts: this.#hosts, reach: "cluster", locator };
  }

  #cached(routes: Map<string, Route>, key: string, plan: () => RoutePlan): Route {
    let route = routes.get(key);
    if (route === undefined) {
      const [oldest] = routes.keys();
      if (oldest !== undefined && routes.size >= MOST_ROUTES) routes.delete(oldest);
      route = new Route(this.#pool, plan());
      routes.set(key, route);
    }
    return route;
  }

  #resumeWaiting(): void {
    for (const call of [...this.#environment.waiting]) call.resume();
  }
}

function checkedHosts(hosts: readonly string[]): string[] {
  const trimmed = hosts.map((host) => text("A host", host).trim());
  for (const host of trimmed) parseAddress(host);
  return trimmed;
}

function whereIs(organization: string): Partial<LocateRequest> {
  if (organization.startsWith("org_")) return { organizationId: organization };
  return { organizationNameHash: organizationNameHash(organization) };
}

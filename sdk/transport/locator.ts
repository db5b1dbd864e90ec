import { TallystickError } from "../../core/errors.js";
import { LocateRequest, LocateResponse } from "../../proto/generated/tallystick/v1/cluster.js";
import { isUsableHint } from "./address.js";
import type { Connection } from "./connection.js";
import { errorOfFailure } from "./failure.js";

const LOCATE_TIMEOUT_MS = 3000;
const REFRESH_MS = 100;
const MOST_ADDRESSES = 32;

type Finding = "local" | "foreign" | TallystickError;

/**
 * Finds out which nodes may be told about one organization or region. It asks each connection, not each address,
 * since a load balancer may lead somewhere else every time.
 */
export class Locator {
  addresses: readonly string[] = [];
  readonly #request: Uint8Array;
  readonly #onChange: () => void;
  #findings = new WeakMap<Connection, Finding>();
  #askedAtMs = Number.NEGATIVE_INFINITY;
  #asking = false;
  #region = "";

  constructor(question: Partial<LocateRequest>, onChange: () => void) {
    const header = { organization: "", vault: "", requestId: "" };
    this.#request = LocateRequest.encode(LocateRequest.fromPartial({ ...question, header })).finish();
    this.#onChange = onChange;
  }

  get asking(): boolean {
    return this.#asking;
  }

  findingOf(connection: Connection): Finding | undefined {
    return this.addresses.includes(connection.address) ? "local" : this.#findings.get(connection);
  }

  /** A failure holds only for the calls that waited for it: the organization may be created a moment later. */
  forgetFailure(connection: Connection): void {
    if (!this.#asking && this.#findings.get(connection) instanceof TallystickError) this.#findings.delete(connection);
  }

  /** After a failure: the organization may have moved, or its nodes changed. */
  refresh(connection: Connection): void {
    if (this.#asking || performance.now() - this.#askedAtMs < REFRESH_MS) return;
    this.ask(connection);
  }

  ask(connection: Connection): void {
    if (this.#asking) return;
    this.#asking = true;
    this.#askedAtMs = performance.now();
    const finish = (finding: Finding) => {
      this.#asking = false;
      const failedToRefresh = finding instanceof TallystickError && finding.retriable && this.#findings.has(connection);
      if (!failedToRefresh) this.#findings.set(connection, finding);
      this.#onChange();
    };
    connection.send({
      method: "Locate",
      request: this.#request,
      deadlineMs: this.#askedAtMs + LOCATE_TIMEOUT_MS,
      callId: 0,
      onReply: ({ failure, response, id }) =>
        finish(failure ? errorOfFailure(failure, `${connection.sessionId}-${id}`) : this.#accept(response)),
      onLost: finish,
    });
  }

  #accept(bytes: Uint8Array): Finding {
    let response: LocateResponse;
    try {
      response = LocateResponse.decode(bytes);
    } catch (cause) {
      return new TallystickError("Internal", "The node's reply to Locate cannot be read.", { cause });
    }
    if (response.region !== this.#region) this.#findings = new WeakMap();
    this.#region = response.region;
    this.addresses = response.addresses.filter(isUsableHint).slice(0, MOST_ADDRESSES);
    return response.local ? "local" : "foreign";
  }
}

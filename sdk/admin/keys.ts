import { TenantServiceDefinition } from "../../proto/generated/tallystick/v1/tenant.js";
import type { CallOptions } from "../options.js";
import type { CallSettings, Transport } from "../transport/transport.js";
import { CHANGE_TIMEOUT_MS } from "./calls.js";

const { methods } = TenantServiceDefinition;

export interface KeyRotation {
  region: string;
  keyId: string;
  keyFile: string;
  /** False when the region had no newer key to change to. */
  changed: boolean;
}

export class KeysAdmin {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Wraps every vault key anew with its region's newest master key, in one region or in all. */
  async rotate(options: CallOptions & { region?: string | undefined } = {}): Promise<KeyRotation[]> {
    const { region, ...callOptions } = options;
    const timeoutMs = callOptions.timeoutMs ?? CHANGE_TIMEOUT_MS;
    const settings: CallSettings = { ...callOptions, timeoutMs, category: "otherWrite" };
    return (await this.#transport.call(methods.rotateKeys, { region }, settings)).regions;
  }
}

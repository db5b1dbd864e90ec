import { invalid } from "../../core/errors.js";
import type { Header } from "../../proto/generated/tallystick/v1/common.js";
import type * as wire from "../../proto/generated/tallystick/v1/vault.js";
import type { WriteResult } from "../authorization-client.js";
import type { ReadOptions } from "../options.js";
import { text, wholeNumber } from "../validation.js";
import { methods, type VaultLink } from "./link.js";
import { requireHeight } from "./proving.js";
import type { Entity, EntityWriteOptions } from "./types.js";
import { atToWire } from "./wire.js";

/** Keys with values, beside the relationships and under the same proofs. */
export class Entities {
  readonly #link: VaultLink;

  constructor(link: VaultLink) {
    this.#link = link;
  }

  /** That there is no such entity is proven too. */
  async get(key: string, options: ReadOptions = {}): Promise<Entity | undefined> {
    text("key", key);
    const at = atToWire(options.at);
    const request = (header: Header, known: Uint8Array | undefined) => ({ header, key, at, known });
    if (options.verify === false) {
      return entityOf(await this.#link.askWithoutProof(methods.getEntity, request, options));
    }
    const expected = this.#link.expectation(at, options);
    return this.#link.askWithProof(
      {
        method: methods.getEntity,
        request,
        verify(response, ticket) {
          const state = ticket.open(response.proof, expected);
          requireHeight(state, response.height);
          state.entity(key, response.version === 0 ? undefined : response);
          return entityOf(response);
        },
      },
      options,
    );
  }

  /** Text is stored as UTF-8. */
  async set(
    key: string,
    value: Uint8Array | string,
    options: EntityWriteOptions = {},
  ): Promise<WriteResult & { version: number }> {
    const setEntity = { key: text("key", key), value: bytesOf(value), ifVersion: ifVersionOf(options) };
    const { height, versions } = await this.#write(key, { setEntity }, options);
    return { height, version: versions[0] ?? 0 };
  }

  async delete(key: string, options: EntityWriteOptions = {}): Promise<WriteResult> {
    const deleteEntity = { key: text("key", key), ifVersion: ifVersionOf(options) };
    return { height: (await this.#write(key, { deleteEntity }, options)).height };
  }

  #write(key: string, operation: Partial<wire.Operation>, options: EntityWriteOptions): Promise<wire.WriteResponse> {
    const operations = [operation as wire.Operation];
    return this.#link.write(methods.write, { operations }, options, () => [`entity ${key}`]);
  }
}

/** The value is copied out of the reply, which shares its memory with a whole batch. */
function entityOf({ value, version }: wire.GetEntityResponse): Entity | undefined {
  return version === 0 ? undefined : { value: new Uint8Array(value), version };
}

/** A copy, since a queued write is sent later. */
function bytesOf(value: Uint8Array | string): Uint8Array {
  if (typeof value === "string") return new TextEncoder().encode(text("value", value));
  if (!ArrayBuffer.isView(value)) throw invalid("An entity's value must be a Uint8Array or a string.");
  return new Uint8Array(value.buffer, value.byteOffset, value.byteLength).slice();
}

function ifVersionOf({ ifVersion }: EntityWriteOptions): number | undefined {
  return ifVersion === undefined ? undefined : wholeNumber("ifVersion", ifVersion);
}

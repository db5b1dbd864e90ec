import type { ProvenState } from "../../core/ledger/verifier.js";
import type { Header } from "../../proto/generated/tallystick/v1/common.js";
import type { At, Page } from "../../proto/generated/tallystick/v1/vault.js";
import type { HasHeader, Method } from "../transport/transport.js";
import type { LinkOptions, VaultLink } from "./link.js";
import { requireHeight } from "./proving.js";

interface PageResponse {
  height: number;
  cursor: string;
  proof: Uint8Array;
}

export interface PagedRead<Request, Response> {
  method: Method<Request, Response>;
  at: At | undefined;
  request(common: { header: Header; known: Uint8Array | undefined; page: Page }): Request;
  /** Without it, no proof is asked for. */
  verify: ((response: Response, state: ProvenState, isFirst: boolean) => void) | undefined;
}

/** Reads a list to its end. Every page is held to the block of the first. */
export async function* readPages<Request extends HasHeader, Response extends PageResponse>(
  link: VaultLink,
  { method, at, request, verify }: PagedRead<Request, Response>,
  options: LinkOptions,
): AsyncGenerator<Response> {
  let expected = link.expectation(at, options);
  let cursor = "";
  do {
    const page = { limit: 0, cursor };
    const requestPage = (header: Header, known: Uint8Array | undefined) => request({ header, known, page });
    const response: Response = verify
      ? await link.askWithProof(
          {
            method,
            request: requestPage,
            verify(reply, ticket) {
              const state = ticket.open(reply.proof, expected);
              requireHeight(state, reply.height);
              verify(reply, state, page.cursor === "");
              return reply;
            },
          },
          options,
        )
      : await link.askWithoutProof(method, requestPage, options);
    expected = { height: response.height };
    cursor = response.cursor;
    yield response;
  } while (cursor !== "");
}

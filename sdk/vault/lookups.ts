import type { ProvenState } from "../../core/ledger/verifier.js";
import type * as wire from "../../proto/generated/tallystick/v1/vault.js";
import type { QuestionOptions } from "../options.js";
import { text } from "../validation.js";
import { methods, type VaultLink } from "./link.js";
import { Lookup } from "./listing.js";
import { readPages } from "./pages.js";
import { decisionProver, disproven } from "./proving.js";
import type { Access, SubjectsOptions } from "./types.js";
import { type Premises, premisesOf, typeOf, verdictOf } from "./wire.js";

/** Lists who may reach a resource, and what a subject may reach, in a vault or a simulation of it. */
export class Lookups {
  readonly #link: VaultLink;
  readonly #simulation: wire.Simulation | undefined;

  constructor(link: VaultLink, simulation?: wire.Simulation) {
    this.#link = link;
    this.#simulation = simulation;
  }

  subjects(permission: string, target: string, options: SubjectsOptions): Lookup {
    const wholeType = typeof target === "string" && !target.includes(":");
    const pages = () => {
      const query = {
        permission: text("permission", permission),
        resource: wholeType ? "" : text("resource", target),
        resourceType: wholeType ? target : "",
        subjectType: text("subjectType", options.subjectType ?? ""),
        simulation: this.#simulation,
      };
      const premises = premisesOf(options);
      const wasAsked = ({ subject, resource }: wire.LookupItem) =>
        (wholeType ? typeOf(resource) : resource) === target && hasSubjectType(subject, query.subjectType);
      const read = {
        method: methods.lookupSubjects,
        at: premises.at,
        request: (common: Common): wire.LookupSubjectsRequest => ({ ...common, ...query, ...premises }),
        verify: this.#verifier(permission, premises, options, wasAsked),
      };
      return accessPages(readPages(this.#link, read, { ...options, patient: true }));
    };
    return new Lookup(pages, "subject", wholeType);
  }

  resources(subject: string, permission: string, resourceType: string, options: QuestionOptions): Lookup {
    const pages = () => {
      const query = {
        subject: text("subject", subject),
        permission: text("permission", permission),
        resourceType: text("type", resourceType),
        simulation: this.#simulation,
      };
      const premises = premisesOf(options);
      const wasAsked = (item: wire.LookupItem) => item.subject === subject && typeOf(item.resource) === resourceType;
      const read = {
        method: methods.lookupResources,
        at: premises.at,
        request: (common: Common): wire.LookupResourcesRequest => ({ ...common, ...query, ...premises }),
        verify: this.#verifier(permission, premises, options, wasAsked),
      };
      return accessPages(readPages(this.#link, read, { ...options, patient: true }));
    };
    return new Lookup(pages, "resource");
  }

  #verifier(
    permission: string,
    premises: Premises,
    options: QuestionOptions,
    wasAsked: (item: wire.LookupItem) => boolean,
  ) {
    if (options.verify === false || this.#simulation) return undefined;
    return (response: wire.LookupResponse, state: ProvenState) => {
      const prove = decisionProver(state, response.height, premises);
      for (const item of response.items) {
        if (!wasAsked(item)) throw disproven("The node listed an item that was not asked for.");
        prove([item.subject, permission, item.resource], verdictOf(item.decision));
        for (const excluded of item.excluded) prove([excluded, permission, item.resource], "not allowed");
      }
    };
  }
}

type Common = Pick<wire.LookupResourcesRequest, "header" | "known" | "page">;

function hasSubjectType(subject: string, subjectType: string): boolean {
  const hash = subject.indexOf("#");
  if (subjectType === "") return hash < 0;
  return typeOf(subject) + (hash < 0 ? "" : subject.slice(hash)) === subjectType;
}

async function* accessPages(responses: AsyncIterable<wire.LookupResponse>): AsyncGenerator<Access[]> {
  for await (const { items } of responses) {
    yield items.flatMap(({ subject, resource, excluded, decision }) => {
      const verdict = verdictOf(decision);
      return verdict === "denied" ? [] : [{ subject, resource, decision: verdict, excluded }];
    });
  }
}

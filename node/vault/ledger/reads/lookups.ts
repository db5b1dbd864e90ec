import { check } from "../../../../core/engine/check.js";
import { assumedIn } from "../../../../core/engine/circumstances.js";
import { lookupResources } from "../../../../core/engine/lookup-resources.js";
import { lookupSubjects } from "../../../../core/engine/lookup-subjects.js";
import { overlayIndex } from "../../../../core/engine/overlay.js";
import type { Found } from "../../../../core/engine/question.js";
import { TallystickError } from "../../../../core/errors.js";
import { parseName } from "../../../../core/schema/reference.js";
import { requireMember } from "../../../../core/schema/resolve.js";
import * as wire from "../../../../proto/generated/tallystick/v1/vault.js";
import type { ReadResult } from "../../ledger-contract.js";
import { DECISIONS } from "../wire.js";
import { readPage, type Steps } from "./pages.js";
import { beginProof, type Read } from "./pin.js";
import { type Asking, knownUnlessSimulated, type Premises, premisesOf } from "./premises.js";

type Walk = (premises: Premises, after: readonly number[]) => Steps<wire.LookupItem>;

export function readResources(read: Read, request: wire.LookupResourcesRequest): ReadResult {
  const { subject, permission, resourceType } = request;
  return readLookup(read, request, function* ({ schema, index, circumstances }, [after = 0]) {
    const query = { subject, permission, resourceType, ...circumstances };
    for (const found of lookupResources(schema, index, query, after)) {
      yield found && { position: [found.position], item: itemOf(found, subject, found.name) };
    }
  });
}

export function readSubjects(read: Read, request: wire.LookupSubjectsRequest): ReadResult {
  const { permission, resource, resourceType } = request;
  if ((resource === "") === (resourceType === "")) {
    throw new TallystickError("InvalidArgument", "Name one resource, or a type of resource, but not both.");
  }
  const subjectType = request.subjectType || undefined;
  return readLookup(read, request, function* (premises, [resourcesDone = 0, after = 0]) {
    const { schema, index, circumstances } = premises;
    const subjectsOf = (name: string, from: number) =>
      lookupSubjects(schema, index, { permission, resource: name, subjectType, ...circumstances }, from);
    // A wrong type or permission is an error even where the type has no resources.
    if (resourceType !== "") {
      requireMember(schema, parseName(resourceType, "type"), parseName(permission, "permission"));
    }
    let place = -1;
    for (const name of resource === "" ? resourcesOf(premises, resourceType) : [resource]) {
      place++;
      if (place < resourcesDone) {
        yield;
        continue;
      }
      for (const found of subjectsOf(name, place === resourcesDone ? after : 0)) {
        yield found && { position: [place, found.position], item: itemOf(found, found.name, name) };
      }
      if (resource === "") yield { position: [place + 1, 0] };
    }
  });
}

function* resourcesOf({ schema, index, circumstances }: Premises, type: string): Iterable<string> {
  const withAssumed = overlayIndex(index, { add: assumedIn(schema, circumstances) });
  for (const key of withAssumed.resources(type)) yield withAssumed.nameOf(key);
}

function readLookup(read: Read, request: Asking & { permission: string; page?: wire.Page | undefined }, walk: Walk) {
  const { permission } = request;
  return readPage<wire.LookupItem>(read, request, (pinned) => {
    const premises = premisesOf(read.vault, pinned, request);
    const { schema, circumstances } = premises;
    return {
      walk: (after) => walk(premises, after),
      charactersOf: ({ subject, resource, excluded }) => subject.length + resource.length + excluded.join().length,
      *respond(items, { cursor }) {
        const { draft, finish } = beginProof(read, pinned, knownUnlessSimulated(request));
        for (const { subject, resource, excluded } of items) {
          for (const name of [subject, ...excluded]) {
            if (draft) check(schema, draft.facts, { subject: name, permission, resource, ...circumstances });
            yield;
          }
        }
        const page = { items, height: pinned.snapshot.height, timeMs: pinned.timeMs, cursor };
        return wire.LookupResponse.encode({ ...page, proof: finish({ schema: true }) }).finish();
      },
    };
  });
}

function itemOf(found: Found, subject: string, resource: string): wire.LookupItem {
  return { subject, resource, decision: DECISIONS[found.outcome], excluded: [...found.excluded] };
}

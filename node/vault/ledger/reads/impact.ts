import { check } from "../../../../core/engine/check.js";
import type { Index } from "../../../../core/engine/facts.js";
import { lookupSubjects } from "../../../../core/engine/lookup-subjects.js";
import type { Outcome, SubjectsQuery } from "../../../../core/engine/question.js";
import { memberOf, type Schema } from "../../../../core/schema/model.js";
import * as wire from "../../../../proto/generated/tallystick/v1/vault.js";
import type { ReadResult } from "../../ledger-contract.js";
import { DECISIONS } from "../wire.js";
import { affectedMembers } from "./affected-members.js";
import { readPage } from "./pages.js";
import type { Read } from "./pin.js";
import { parseRequestContext } from "./premises.js";
import { StoredIndex } from "./stored-index.js";

/** A position is the place of a member, of a resource of its type, and the count of that resource's changes given. */
export function readImpact(read: Read, request: wire.SchemaImpactRequest): ReadResult {
  const { vault } = read;
  const context = parseRequestContext(request.context);
  const after = vault.shared.schemas.compile(vault, request.schema).schema;
  return readPage<wire.AccessChange>(read, request, ({ snapshot, timeMs }) => ({
    *walk([membersDone = 0, resourcesDone = 0, changesDone = 0]) {
      const before = vault.schemaOrEmpty(snapshot.schemaVersion);
      const index = new StoredIndex(vault, snapshot);
      for (const [member, { type, name: permission }] of affectedMembers(before, after).entries()) {
        if (member < membersDone) continue;
        let place = -1;
        for (const key of index.resources(type)) {
          place++;
          yield;
          if (member === membersDone && place < resourcesDone) continue;
          const query = { permission, resource: index.nameOf(key), context, timeMs };
          const changes = yield* changesOf(index, { before, after }, type, query);
          const skipped = member === membersDone && place === resourcesDone ? changesDone : 0;
          for (const [count, item] of changes.entries()) {
            if (count >= skipped) yield { position: [member, place, count + 1], item };
          }
          yield { position: [member, place + 1, 0] };
        }
      }
    },
    charactersOf: ({ subject, resource }) => subject.length + resource.length,
    *respond(changes, { cursor }) {
      yield;
      return wire.SchemaImpactResponse.encode({ changes, height: snapshot.height, cursor }).finish();
    },
  }));
}

function* changesOf(index: Index, schemas: { before: Schema; after: Schema }, type: string, query: SubjectsQuery) {
  const before = yield* accessUnder(schemas.before, index, type, query);
  const after = yield* accessUnder(schemas.after, index, type, query);
  const changes: wire.AccessChange[] = [];
  for (const subject of new Set([...before.named, ...after.named])) {
    const decisions = { before: DECISIONS[before.outcomeOf(subject)], after: DECISIONS[after.outcomeOf(subject)] };
    const { permission, resource } = query;
    if (decisions.before !== decisions.after) changes.push({ subject, permission, resource, ...decisions });
    yield;
  }
  return changes;
}

/** `named` is everyone whom the schema treats differently from a stranger. */
function* accessUnder(schema: Schema, index: Index, type: string, query: SubjectsQuery) {
  const listed = new Map<string, Outcome>();
  const named: string[] = [];
  for (const found of memberOf(schema, type, query.permission) ? lookupSubjects(schema, index, query) : []) {
    yield;
    if (found === undefined) continue;
    listed.set(found.name, found.outcome);
    for (const name of [found.name, ...found.excluded]) named.push(name);
  }
  const outcomeOf = (subject: string): Outcome => {
    const wildcard = `${subject.slice(0, subject.indexOf(":"))}:*`;
    return (
      listed.get(subject) ?? (listed.has(wildcard) ? check(schema, index, { ...query, subject }).outcome : "denied")
    );
  };
  return { named, outcomeOf };
}

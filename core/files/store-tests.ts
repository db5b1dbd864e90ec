import { z } from "zod";
import { fileError } from "./file-error.js";
import type { Expectation, WrittenTest } from "./test-file.js";
import { contextShape, labelShape, listOf, mapOf, readElsewhere } from "./test-shapes.js";
import type { KeyPath, YamlFile } from "./yaml-file.js";

const names = listOf(z.string());

const checkShape = z.strictObject({
  user: z.string().optional(),
  users: names,
  object: z.string().optional(),
  objects: names,
  context: contextShape,
  assertions: mapOf(z.boolean()),
  ...readElsewhere("name", "description"),
});

const listObjectsShape = z.strictObject({
  user: z.string(),
  type: z.string(),
  context: contextShape,
  assertions: mapOf(names),
  ...readElsewhere("name", "description"),
});

const listUsersShape = z.strictObject({
  object: z.string(),
  user_filter: z.array(z.strictObject({ type: z.string(), relation: z.string().nullish() })).min(1),
  context: contextShape,
  assertions: mapOf(z.strictObject({ users: names, ...readElsewhere("excluded_users") }).nullable()),
  ...readElsewhere("name", "description"),
});

const testShape = z.strictObject({
  name: labelShape,
  check: listOf(checkShape),
  list_objects: listOf(listObjectsShape),
  list_users: listOf(listUsersShape),
  ...readElsewhere("description", "tuples", "tuple_file", "tuple_files"),
});

const storeShape = z.strictObject({
  tests: listOf(testShape),
  ...readElsewhere("name", "description", "model", "model_file", "tuples", "tuple_file", "tuple_files"),
});

/** The tests of an OpenFGA store file. */
export function readStoreTests(file: YamlFile): WrittenTest[] {
  return file.as(storeShape).tests.map((test, position) => {
    const keys = ["tests", position];
    return { name: test.name, holder: test, keys, expectations: [...expectationsOf(test, file, keys)] };
  });
}

function* expectationsOf(test: z.output<typeof testShape>, file: YamlFile, keys: KeyPath): Generator<Expectation> {
  const lineOf = (section: string, position: number, permission: string) =>
    file.lineOf([...keys, section, position, "assertions", permission]);

  for (const [position, { context, assertions, ...named }] of test.check.entries()) {
    const subjects = named.user === undefined ? named.users : [named.user, ...named.users];
    const resources = named.object === undefined ? named.objects : [named.object, ...named.objects];
    if (subjects.length === 0 || resources.length === 0) {
      throw fileError(file.path, file.lineOf([...keys, "check", position]), "A check needs a user and an object.");
    }
    for (const [permission, allowed] of assertions) {
      const line = lineOf("check", position, permission);
      const outcomes = allowed ? (["allowed"] as const) : (["denied", "conditional"] as const);
      for (const subject of subjects) {
        for (const resource of resources) {
          yield { kind: "check", line, question: { subject, permission, resource, context }, outcomes };
        }
      }
    }
  }
  for (const [position, { user, type, context, assertions }] of test.list_objects.entries()) {
    for (const [permission, expected] of assertions) {
      const query = { subject: user, permission, resourceType: type, context };
      yield { kind: "resources", line: lineOf("list_objects", position, permission), query, names: expected };
    }
  }
  for (const [position, { object, user_filter, context, assertions }] of test.list_users.entries()) {
    const subjectTypes = user_filter.map(({ type, relation }) => (relation ? `${type}#${relation}` : type));
    for (const [permission, expected] of assertions) {
      const queries = subjectTypes.map((subjectType) => ({ resource: object, permission, subjectType, context }));
      yield {
        kind: "subjects",
        line: lineOf("list_users", position, permission),
        queries,
        names: expected?.users ?? [],
      };
    }
  }
}

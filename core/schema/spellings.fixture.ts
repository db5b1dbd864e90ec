const computed = (relation: string) => ({ computedUserset: { relation } });
const accepts = (...types: object[]) => ({ directly_related_user_types: types });

/** One model, in each language that we read. */
export const SPELLINGS = {
  types: `# A document in a folder
type folder { relation viewer: user | folder#viewer }
type document {
  relation parent: folder // where it lives
  relation viewer: user:* | user with office_hours
  relation banned: user
  permission view = (viewer | parent.viewer) - banned
}
condition office_hours(hour: int, days: list<string>) { hour >= 9 && "mon" in days }`,

  entities: `condition office_hours(hour: int, days: list<string>) { hour >= 9 && "mon" in days }
entity User {}
entity Document {
  relations { parent: Folder, viewer: User:* | User with office_hours, banned: User, }
  /* Bans win. */
  permissions { view: (viewer | parent->viewer) - banned }
}
entity Folder { relations { viewer: User | Folder#viewer } }`,

  spicedb: `/** Someone. */
definition user {}
caveat office_hours(hour int, days list<string>) {
  hour >= 9 && "mon" in days
}
definition folder { relation viewer: user | folder#viewer }
definition document {
  relation parent: folder
  relation viewer: user:* | user with office_hours
  relation banned: user#...
  permission view = viewer + parent->viewer - banned
}`,

  openfga: `# A document in a folder
model
  schema 1.1
type user
type folder
  relations
    define viewer: [user, folder#viewer]
type document
  relations
    define parent: [folder] # where it lives
    define viewer: [user:*, user with office_hours]
    define banned: [user]
    define view: (viewer or viewer from parent) but not banned
condition office_hours(hour: int, days: list<string>) {
  hour >= 9 && "mon" in days
}`,

  "openfga json": JSON.stringify({
    schema_version: "1.1",
    type_definitions: [
      { type: "user", metadata: null },
      {
        type: "folder",
        relations: { viewer: { this: {} } },
        metadata: { relations: { viewer: accepts({ type: "user" }, { type: "folder", relation: "viewer" }) } },
      },
      {
        type: "document",
        relations: {
          parent: { this: {} },
          viewer: { this: {} },
          banned: { this: {} },
          view: {
            difference: {
              base: {
                union: {
                  child: [
                    computed("viewer"),
                    { tupleToUserset: { tupleset: { relation: "parent" }, ...computed("viewer") } },
                  ],
                },
              },
              subtract: computed("banned"),
            },
          },
        },
        metadata: {
          relations: {
            parent: accepts({ type: "folder", condition: "" }),
            viewer: accepts({ type: "user", wildcard: {} }, { type: "user", condition: "office_hours" }),
            banned: accepts({ type: "user" }),
          },
        },
      },
    ],
    conditions: {
      office_hours: {
        name: "office_hours",
        expression: 'hour >= 9 && "mon" in days',
        parameters: {
          hour: { type_name: "TYPE_NAME_INT" },
          days: { type_name: "TYPE_NAME_LIST", generic_types: [{ type_name: "TYPE_NAME_STRING" }] },
        },
      },
    },
  }),
};

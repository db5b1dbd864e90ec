import { describe, expect, it } from "vitest";
import { compileSchema } from "../schema/compile.js";
import { SPELLINGS } from "../schema/spellings.fixture.js";
import { type Content, readerOf, SAVED_AS } from "./files.fixture.js";
import { readSchemaFile } from "./schema-file.js";

const read = (path: string, files: Record<string, Content>) => readSchemaFile(path, readerOf(files));

describe("a schema file", () => {
  it.each(Object.entries(SAVED_AS))("reads the same from %s", async (_name, save) => {
    for (const text of Object.values(SPELLINGS)) expect((await read("schema", { schema: save(text) })).text).toBe(text);
  });

  it("may be in a code page as long as no condition depends on which", async () => {
    const latin1 = (text: string) => ({ "a.ipl": Buffer.from(text, "latin1") });
    expect((await read("a.ipl", latin1("// café\ntype user {}"))).schema.types.size).toBe(1);
    const ambiguous = latin1("type user {}\ncondition c(s: string) { s == 'café' }");
    await expect(read("a.ipl", ambiguous)).rejects.toThrow(/line 2: .*not valid UTF-8/);
  });

  it("that spans modules gives text that deploys on its own, and problems that name their module", async () => {
    const files = {
      "app/fga.mod": "schema: '1.2'\ncontents:\n  - core.fga\n  - wiki/wiki.fga",
      "app/core.fga": "module core\ntype user",
      "app/wiki/wiki.fga": "module wiki\ntype page\n  relations\n    define editor: [user]",
    };
    expect([...compileSchema((await read("app/fga.mod", files)).text).types.keys()]).toEqual(["user", "page"]);
    const broken = read("app/fga.mod", { ...files, "app/core.fga": "module core\ntype person" });
    await expect(broken).rejects.toThrow('app/wiki/wiki.fga, line 4, column 21: There is no type "user".');
  });

  it("inside YAML has its problems counted from the top of that file", async () => {
    const text = "name: test\nschema: |\n  type a {\n    permission p = q\n  }\n";
    await expect(read("test.yaml", { "test.yaml": text })).rejects.toThrow(/^test.yaml, line 4, /);
  });
});

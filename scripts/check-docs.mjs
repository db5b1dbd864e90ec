// Compiles every `ts` block of the manual against the built package, and follows every relative link.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";

// Inside the package, so that "tallystick" resolves to it.
const OUT = ".docs-build";
const pages = ["README.md", "CONTRIBUTING.md", ...readdirSync("docs").map((name) => `docs/${name}`)].filter((path) =>
  path.endsWith(".md"),
);

/** @param {string} page */
function anchorsOf(page) {
  const headings = [...readFileSync(page, "utf8").matchAll(/^#+ (.*)$/gm)].map((match) => match[1] ?? "");
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

/** @param {string} page */
function brokenLinks(page) {
  const prose = readFileSync(page, "utf8").replace(/```[\s\S]*?```|`[^`\n]*`/g, "");
  return [...prose.matchAll(/\]\((?![a-z]+:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    const holds = existsSync(target) && (!anchor || anchorsOf(target).includes(anchor));
    return holds ? [] : [`${page}: broken link ${link}`];
  });
}

rmSync(OUT, { recursive: true, force: true });
mkdirSync(OUT);
writeFileSync(
  join(OUT, "given.d.ts"),
  'declare const client: import("tallystick").Client;\ndeclare const vault: import("tallystick").VaultClient;\n',
);
const config = {
  extends: "../tsconfig.json",
  compilerOptions: { noEmit: true, rootDir: "." },
  include: ["*.ts"],
  exclude: [],
};
writeFileSync(join(OUT, "tsconfig.json"), JSON.stringify(config));
let blocks = 0;
for (const page of pages) {
  const text = readFileSync(page, "utf8");
  for (const { 1: code, index } of text.matchAll(/^ *```(?:ts|typescript)\n([\s\S]*?)^ *```/gm)) {
    // Padded, so that an error's line is the line in the page.
    const padding = "\n".repeat(text.slice(0, index).split("\n").length);
    blocks += 1;
    writeFileSync(join(OUT, `${basename(page)}.${blocks}.ts`), `${padding}${code}\nexport {};\n`);
  }
}
const { status } = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", OUT], { stdio: "inherit" });
rmSync(OUT, { recursive: true });

const broken = pages.flatMap(brokenLinks);
for (const line of broken) console.error(line);
console.log(`${blocks} code blocks and the links of ${pages.length} pages checked`);
process.exit(status === 0 && broken.length === 0 ? 0 : 1);

/** What each top-level folder may import, besides itself. */
const ALLOWED = new Map([
  ["core", []],
  ["proto", ["core"]],
  ["node", ["core", "proto"]],
  ["sdk", ["core", "proto"]],
  ["operator", ["core", "sdk"]],
  ["cli", ["core", "proto", "node", "sdk", "operator"]],
]);

/** The one place where `core` meets Node, behind the package's `#crypto` condition. */
const NODE_ADAPTER = "core/merkle/crypto-node.ts";
/** Dashboards are generated from the node's own list of metric names, and the generator is not shipped in the image. */
const METRIC_NAMES = { from: "operator/generate/", to: "node/api/metric-names.js" };

/**
 * The imports of one source file that point the wrong way.
 * @param {string} path from the repository's root
 * @param {string} source
 */
export function forbiddenImports(path, source) {
  const [folder = ""] = path.split("/");
  const allowed = ALLOWED.get(folder);
  if (allowed === undefined) return [];
  const specifiers = [...source.matchAll(/(?:\bfrom |^import |\bimport\()"([^"]+)"/gm)].map((match) => match[1] ?? "");
  return specifiers.filter((specifier) => {
    if (!specifier.startsWith(".")) return folder === "core" && specifier.startsWith("node:") && path !== NODE_ADAPTER;
    const target = new URL(specifier, `file:///${path}`).pathname.slice(1);
    if (path.startsWith(METRIC_NAMES.from) && target === METRIC_NAMES.to) return false;
    return ![folder, ...allowed].some((name) => target.startsWith(`${name}/`));
  });
}

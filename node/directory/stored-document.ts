import { hash } from "node:crypto";
import { open, readFile, rename } from "node:fs/promises";
import { dirname } from "node:path";
import { TallystickError } from "../../core/errors.js";

const VERSION = 1;

/** JSON behind a first line that holds the version of the format and a checksum. */
export function encodeDocument(value: unknown): Buffer {
  const body = JSON.stringify(value);
  return Buffer.from(`tallystick ${VERSION} ${hash("sha256", body, "hex")}\n${body}`);
}

export function decodeDocument<Value>(bytes: Uint8Array, source: string): Value {
  const text = Buffer.from(bytes).toString();
  const [head = "", version, checksum] = /^tallystick (\d+) (\w+)\n/.exec(text) ?? [];
  if (Number(version) > VERSION) {
    throw new TallystickError("InvalidArgument", `${source} was written by a newer release. Upgrade Tallystick.`);
  }
  const body = text.slice(head.length);
  if (checksum !== hash("sha256", body, "hex")) {
    throw new TallystickError(
      "Internal",
      `${source} is damaged. Empty the data directory and join the cluster again, or restore a backup.`,
    );
  }
  return JSON.parse(body);
}

export async function readDocument<Value>(path: string): Promise<Value | undefined> {
  try {
    return decodeDocument(await readFile(path), path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw error;
  }
}

/** All or nothing, durable when it resolves, and off the main thread. Calls for one path must not overlap. */
export async function replaceFile(path: string, content: Uint8Array | AsyncIterable<Uint8Array>): Promise<void> {
  const file = await open(`${path}.new`, "w", 0o600);
  try {
    for await (const bytes of content instanceof Uint8Array ? [content] : content) await file.writeFile(bytes);
    await file.sync();
  } finally {
    await file.close();
  }
  await rename(`${path}.new`, path);
  await syncFolder(dirname(path));
}

export async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, "r");
  await folder.sync().finally(() => folder.close());
}

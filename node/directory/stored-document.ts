import { hash } from "node:crypto";
import { readFile } from "node:fs/promises";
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

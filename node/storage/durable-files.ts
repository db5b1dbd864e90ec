import { randomUUID } from "node:crypto";
import { closeSync, fsyncSync, openSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { open, rename } from "node:fs/promises";
import { dirname } from "node:path";

/** Windows cannot open a directory, and journals a rename by itself. */
const SYNCS_FOLDERS = process.platform !== "win32";

function syncPath(path: string): void {
  const descriptor = openSync(path, "r");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** After a crash, `target` is the old file or the whole new one. `source` must be on disk already. */
export function renameDurably(source: string, target: string): void {
  renameSync(source, target);
  if (SYNCS_FOLDERS) syncPath(dirname(target));
}

/** All or nothing, even while another process writes the same path. By default only its owner may read the file. */
export function writeFileDurably(path: string, text: string, mode = 0o600): void {
  const draft = `${path}.${randomUUID()}.draft`;
  try {
    writeFileSync(draft, text, { mode, flush: true });
    renameDurably(draft, path);
  } finally {
    rmSync(draft, { force: true });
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
  if (!SYNCS_FOLDERS) return;
  const folder = await open(path, "r");
  await folder.sync().finally(() => folder.close());
}

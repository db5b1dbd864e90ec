import { createReadStream } from "node:fs";
import { mkdir, readdir, rm, rmdir } from "node:fs/promises";
import { join } from "node:path";
import { messageOf, TallystickError } from "../../core/errors.js";
import { replaceFile, syncFolder } from "../storage/durable-files.js";
import type { Store } from "./store.js";

const READ_BYTES = 1024 * 1024;

export class DirectoryStore implements Store {
  readonly #root: string;

  constructor(root: string) {
    this.#root = root;
  }

  async write(path: readonly string[], chunks: AsyncIterable<Uint8Array>): Promise<void> {
    try {
      await mkdir(join(this.#root, ...path.slice(0, -1)), { recursive: true, mode: 0o750 });
      await replaceFile(join(this.#root, ...path), chunks);
      for (let depth = path.length - 2; depth >= 0; depth--)
        await syncFolder(join(this.#root, ...path.slice(0, depth)));
    } catch (error) {
      throw this.#explain("write to", error);
    }
  }

  async *read(path: readonly string[]): AsyncIterable<Uint8Array> {
    const file = join(this.#root, ...path);
    try {
      yield* createReadStream(file, { highWaterMark: READ_BYTES });
    } catch (error) {
      throw isAbsent(error) ? new TallystickError("NotFound", `${file} is missing.`) : this.#explain("read", error);
    }
  }

  async children(path: readonly string[]): Promise<string[]> {
    try {
      return await readdir(join(this.#root, ...path));
    } catch (error) {
      // The root of a volume has folders, such as lost+found, that are nobody's backup and cannot be read.
      if (isAbsent(error) || (path.length === 1 && (error as NodeJS.ErrnoException).code === "EACCES")) return [];
      throw this.#explain("list", error);
    }
  }

  async remove(path: readonly string[]): Promise<void> {
    await rm(join(this.#root, ...path), { force: true }).catch((error) => {
      throw this.#explain("delete from", error);
    });
    // A folder that still holds something refuses, as it should.
    for (let depth = path.length - 1; depth > 0; depth--) {
      await rmdir(join(this.#root, ...path.slice(0, depth))).catch(() => {});
    }
  }

  close(): void {}

  #explain(action: string, cause: unknown): unknown {
    if (!(cause instanceof Error && "syscall" in cause)) return cause;
    const message = `Cannot ${action} ${this.#root} (${messageOf(cause)}). Check its permissions and free space.`;
    return new TallystickError("InvalidArgument", message, { cause });
  }
}

function isAbsent(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  return code === "ENOENT" || code === "ENOTDIR";
}

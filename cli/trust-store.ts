import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { invalid, messageOf } from "../core/errors.js";
import { writeFileDurably } from "../node/storage/durable-files.js";
import type { CheckpointStore, TrustRecord } from "../sdk/options.js";

const FORMAT_VERSION = 1;

export interface TrustEntry extends TrustRecord {
  host: string;
  /** `ORGANIZATION/VAULT`, as it was typed. */
  name: string;
}

export interface TrustFilter {
  hosts?: readonly string[] | undefined;
  organization?: string | undefined;
  vault?: string | undefined;
}

/** The verifier keys and checkpoints that the CLI has seen: one file for each host and vault, replaced atomically. */
export class TrustStore {
  readonly #directory: string;

  constructor(environment: NodeJS.ProcessEnv) {
    this.#directory = join(environment.XDG_STATE_HOME || join(homedir(), ".local", "state"), "tallystick");
  }

  /** What was learnt through any of these hosts holds for all of them. */
  forHosts(hosts: readonly string[]): CheckpointStore {
    const names = hosts.map(canonicalHost);
    return {
      remedy:
        "If you know why (a new cluster, a restore, a vault made anew), forget what is remembered with " +
        `\`tallystick trust reset --host ${hosts.join(",")}\`.`,
      load: (name) => {
        const entries = names.flatMap((host) => this.#read(this.#pathOf(host, name)) ?? []);
        return entries.sort((one, other) => checkpointSize(other) - checkpointSize(one))[0];
      },
      save: (name, record) => {
        for (const host of names) this.#write({ host, name, ...record });
      },
    };
  }

  list(): TrustEntry[] {
    const entries = this.#paths().flatMap((path) => this.#read(path) ?? []);
    return entries.sort((one, other) => `${one.host} ${one.name}`.localeCompare(`${other.host} ${other.name}`));
  }

  /** Returns how many records it removed. One that cannot be read always goes. */
  reset(filter: TrustFilter): number {
    const hosts = filter.hosts?.map(canonicalHost);
    const matches = (path: string) => {
      try {
        const entry = this.#read(path);
        const [organization, vault] = entry?.name.split("/") ?? [];
        return (
          (hosts?.includes(entry?.host ?? "") ?? true) &&
          (filter.organization ?? organization) === organization &&
          (filter.vault ?? vault) === vault
        );
      } catch {
        return true;
      }
    };
    const paths = this.#paths().filter(matches);
    for (const path of paths) rmSync(path, { force: true });
    return paths.length;
  }

  #paths(): string[] {
    if (!existsSync(this.#directory)) return [];
    const names = readdirSync(this.#directory).filter((name) => /^[0-9a-f]{64}\.json$/.test(name));
    return names.map((name) => join(this.#directory, name));
  }

  #pathOf(host: string, name: string): string {
    return join(this.#directory, `${createHash("sha256").update(`${host}\n${name}`).digest("hex")}.json`);
  }

  #read(path: string): TrustEntry | undefined {
    let stored: Record<string, unknown> | null = null;
    try {
      stored = JSON.parse(readFileSync(path, "utf8"));
    } catch (error) {
      if (["ENOENT", "ENOTDIR"].includes((error as NodeJS.ErrnoException).code ?? "")) return undefined;
    }
    const { format, host, name, vaultId, verifierKey, checkpoint } = stored ?? {};
    if (typeof format === "number" && format > FORMAT_VERSION) {
      throw invalid(`${path} is from a newer release. Upgrade Tallystick.`);
    }
    const entry = { host, name, vaultId, verifierKey, checkpoint };
    if (Object.values(entry).every((value) => typeof value === "string")) return entry as TrustEntry;
    throw invalid(`${path} cannot be read. Remove it with \`tallystick trust reset\`.`);
  }

  #write(entry: TrustEntry): void {
    const path = this.#pathOf(entry.host, entry.name);
    // Another command may have seen further meanwhile.
    const stored = this.#read(path);
    if (stored !== undefined && checkpointSize(stored) >= checkpointSize(entry)) return;
    try {
      mkdirSync(this.#directory, { recursive: true, mode: 0o700 });
      writeFileDurably(path, `${JSON.stringify({ format: FORMAT_VERSION, ...entry })}\n`);
    } catch (cause) {
      const message = `Cannot remember the checkpoint (${messageOf(cause)}). Point XDG_STATE_HOME at a writable directory.`;
      throw invalid(message, { cause });
    }
  }
}

/** The second line of a checkpoint. The SDK verifies the note; this only orders them. */
export function checkpointSize({ checkpoint }: TrustRecord): number {
  return Number(checkpoint.split("\n")[1]) || 0;
}

function canonicalHost(host: string): string {
  return host.startsWith("unix:") ? host : host.toLowerCase().replace(/^localhost:/, "127.0.0.1:");
}

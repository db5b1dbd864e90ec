import { join } from "node:path";
import { TallystickError } from "../../core/errors.js";
import type { GroupId, NodeId } from "../cluster/group.js";
import { Turns } from "../scheduling/turns.js";
import { replaceFile } from "../storage/durable-files.js";
import type { LogStore } from "../storage/log-store.js";
import { encodeDocument, readDocument } from "./stored-document.js";

/** What `recover` decided offline, and the node has yet to tell the directory. */
export interface Recovery {
  id: string;
  lost: readonly NodeId[];
  /** The groups of which this node became the only member. */
  groups: readonly GroupId[];
}

/** What a node knows of itself before any group is open. */
export interface IdentityRecord {
  nodeId: NodeId;
  region: string;
  /** Storing it is the moment at which the node has founded or joined. */
  clusterId?: string | undefined;
  /** Everything stored belongs to an `init` that has not finished, and is erased at the next start. */
  founding?: boolean | undefined;
  /** Why the node is no longer a member, and whether it keeps its data. */
  removal?: { reason: string; keepsData: boolean } | undefined;
  /** Of each replica that may have files here. */
  generations: Readonly<Record<GroupId, number>>;
  recovery?: Recovery | undefined;
}

export class Identity {
  readonly #path: string;
  readonly #writes = new Turns();
  #record: IdentityRecord;

  private constructor(path: string, record: IdentityRecord) {
    this.#path = path;
    this.#record = record;
  }

  /** Without a region, the directory must have been used before. */
  static async open(dataDirectory: string, log: LogStore, region?: string): Promise<Identity> {
    const path = join(dataDirectory, "member.state");
    const stored = await readDocument<IdentityRecord>(path);
    if (stored === undefined ? log.stored().length > 0 : stored.nodeId !== log.nodeId) {
      throw new TallystickError(
        "Conflict",
        `${dataDirectory} has lost some of its files, so this node cannot be the member that it was. ` +
          "Empty the directory, join the cluster again, and remove the old member.",
      );
    }
    if (stored !== undefined && region !== undefined && stored.region !== region) {
      throw new TallystickError(
        "InvalidArgument",
        `${dataDirectory} belongs to the region "${stored.region}", and a node's region never changes. ` +
          `Leave out --region, or give a node of "${region}" an empty directory.`,
      );
    }
    if (stored !== undefined) return new Identity(path, stored);
    if (region === undefined) throw new TallystickError("NotFound", `${dataDirectory} holds no node. Check --data.`);
    return new Identity(path, { nodeId: log.nodeId, region, generations: {} });
  }

  get record(): Readonly<IdentityRecord> {
    return this.#record;
  }

  /** The change shows in `record` only once it is durable. */
  update(change: (record: Readonly<IdentityRecord>) => Partial<IdentityRecord>): Promise<void> {
    return this.#writes.take(async () => {
      const next = { ...this.#record, ...change(this.#record) };
      await replaceFile(this.#path, encodeDocument(next));
      this.#record = next;
    });
  }

  /** Without a generation, forgets the group. */
  setGeneration(group: GroupId, generation: number | undefined): Promise<void> {
    return this.update(({ generations: { [group]: _, ...others } }) => ({
      generations: generation === undefined ? others : { ...others, [group]: generation },
    }));
  }
}

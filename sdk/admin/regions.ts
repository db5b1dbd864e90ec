import { ClusterServiceDefinition, type RegionStatus } from "../../proto/generated/tallystick/v1/cluster.js";
import type { CallOptions } from "../options.js";
import type { Transport } from "../transport/transport.js";
import { changing, reading } from "./calls.js";

const { methods } = ClusterServiceDefinition;

export interface RegionOptions extends CallOptions {
  /** Copies of each shard, as far as the region has nodes. Five by default. */
  replicas?: number | undefined;
  /** One by default. It can only grow. */
  shards?: number | undefined;
}

export class RegionsAdmin {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Creates a region, or changes the counts of one that exists. */
  create(name: string, { replicas, shards, ...options }: RegionOptions = {}): Promise<RegionStatus> {
    return this.#transport.call(methods.createRegion, { name, replicas, shards }, changing(options));
  }

  async list(options: CallOptions = {}): Promise<RegionStatus[]> {
    return (await this.#transport.call(methods.listRegions, {}, reading(options))).regions;
  }

  /** Conflict while it holds an organization. Its nodes are removed with it. */
  async delete(name: string, options: CallOptions = {}): Promise<void> {
    await this.#transport.call(methods.deleteRegion, { name }, changing(options));
  }
}

export type { AuthorizationClient } from "../authorization-client.js";
export { InMemoryClient } from "./in-memory-client.js";
export { MockClient } from "./mock-client.js";
export { SimulationSnapshot, type SnapshotChange } from "./simulation-snapshot.js";
export { TestVault } from "./test-vault.js";

/** What one call may ask of a vault. docs/limits.md describes each. */
export const LIMITS = {
  idBytes: 1024,
  nameBytes: 64,
  requestIdBytes: 128,
  operationsPerWrite: 10_000,
  checksPerBatch: 1000,
  assumedRelationships: 100,
  schemaBytes: 256 * 1024,
  contextBytes: 32 * 1024,
  entityKeyBytes: 1024,
  entityValueBytes: 1024 * 1024,
  checkDepth: 100,
  checkSteps: 100_000,
  proofBytes: 8 * 1024 * 1024,
  pageItems: 1000,
  requestBytes: 16 * 1024 * 1024,
} as const;

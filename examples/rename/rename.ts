import { type Relationship, TallystickError, type VaultClient } from "tallystick";

const OLD = { resourceType: "document", relation: "viewer" };
const BATCH_SIZE = 500;

/**
 * Moves every `viewer` to `reader`, with its condition and expiry, and returns how many it moved. It can be stopped
 * and run again. Where a subject has both names, the `viewer` replaces the `reader`.
 */
export async function moveViewersToReaders(vault: VaultClient): Promise<number> {
  let moved = 0;
  for (let batch = await nextBatch(vault); batch.length > 0; batch = await nextBatch(vault)) {
    const copies = batch.map((relationship) => ({ ...relationship, relation: "reader" }));
    try {
      // Without the preconditions, a grant that was revoked since it was listed would come back under the new name.
      await vault.relationships.write(copies, { preconditions: batch.map((exists) => ({ exists })) });
    } catch (error) {
      if (error instanceof TallystickError && error.kind === "Conflict") continue;
      throw error;
    }
    await vault.relationships.delete(batch);
    moved += batch.length;
  }
  return moved;
}

async function nextBatch(vault: VaultClient): Promise<Relationship[]> {
  const batch: Relationship[] = [];
  for await (const relationship of vault.relationships.list(OLD)) {
    if (batch.push(relationship) === BATCH_SIZE) break;
  }
  return batch;
}

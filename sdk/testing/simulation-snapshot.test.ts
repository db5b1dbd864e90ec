import { describe, expect, it } from "vitest";
import { type Question, TallystickError } from "../index.js";
import { InMemoryClient, MockClient, SimulationSnapshot } from "./index.js";

const SCHEMA = "type document { relation viewer: user permission view = viewer permission archive = viewer }";
const VIEW: Question = ["user:alice", "view", "document:1"];
const ARCHIVE: Question = ["user:alice", "archive", "document:1"];
const vault = InMemoryClient.withSchemaAndData(SCHEMA, [
  { resource: "document:1", relation: "viewer", subject: "user:alice" },
]);

describe("SimulationSnapshot", () => {
  it("compares by question, not by position, and notices one that only one side asked", async () => {
    const both = await SimulationSnapshot.capture(vault, [VIEW, ARCHIVE]);
    both.assertUnchanged(await SimulationSnapshot.capture(vault, [ARCHIVE, VIEW]));
    expect(both.diff(await SimulationSnapshot.capture(vault, [VIEW]))).toMatchObject([
      { permission: "archive", after: undefined },
    ]);
  });

  it("rejects when the new schema lacks a permission that is asked about", async () => {
    const simulation = vault.simulate({ schema: SCHEMA.replace("permission archive = viewer", "") });
    await expect(SimulationSnapshot.capture(simulation, [ARCHIVE])).rejects.toMatchObject({ kind: "SchemaViolation" });
  });

  it("does not pass on a misspelt question, or during an outage", async () => {
    await expect(SimulationSnapshot.capture(vault, [["user:alice", "view", "doc:1"]])).rejects.toThrow(/"document"/);
    const down = MockClient.builder()
      .check(...VIEW, new TallystickError("Unavailable", "down"))
      .build();
    await expect(SimulationSnapshot.capture(down, [VIEW])).rejects.toThrow("down");
  });
});

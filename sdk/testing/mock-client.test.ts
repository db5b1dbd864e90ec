import { describe, expect, it } from "vitest";
import { AccessDenied, type AuthorizationClient, TallystickError } from "../index.js";
import { MockClient } from "./index.js";

async function readDocument(authorization: AuthorizationClient, user: string, id: string): Promise<string> {
  await authorization.require(user, "view", `document:${id}`);
  return `the text of ${id}`;
}

describe("MockClient", () => {
  it("stands in for a vault in application code", async () => {
    const mock = MockClient.builder()
      .check("user:alice", "view", "document:1", true)
      .check("user:bob", "view", "document:1", false)
      .build();
    expect(await readDocument(mock, "user:alice", "1")).toBe("the text of 1");
    await expect(readDocument(mock, "user:bob", "1")).rejects.toBeInstanceOf(AccessDenied);
    expect(mock.checks.map(([subject]) => subject)).toEqual(["user:alice", "user:bob"]);
    mock.verify();
  });

  it("prefers an exact expectation to a wildcard, and a wildcard to the default", async () => {
    const mock = MockClient.builder()
      .checkAnySubject("view", "document:public", true)
      .checkAnyResource("user:admin", "delete", true)
      .check("user:eve", "view", "document:public", true)
      .check("user:eve", "view", "document:public", false)
      .defaultDeny()
      .build();
    const answers = await mock.checkBatch([
      ["user:anyone", "view", "document:public"],
      ["user:admin", "delete", "folder:any"],
      ["user:eve", "view", "document:public"],
      ["user:admin", "edit", "document:public"],
    ]);
    expect(answers).toEqual([true, true, false, false]);
    mock.verify();
    expect(await MockClient.builder().defaultAllow().build().check("user:a", "view", "document:1")).toBe(true);
  });

  it("denies what nobody expected, and reports that and what was never asked", async () => {
    const mock = MockClient.builder().checkAnySubject("view", "document:1", true).build();
    expect(await mock.check("user:alice", "edit", "document:1")).toBe(false);
    expect(() => mock.verify()).toThrow(
      /never asked: \(any subject\) view document:1\n {2}not expected: user:alice edit/,
    );
  });

  it("verifies at the end of a using block only when told to", () => {
    const leaveUnused = (verify: boolean) => {
      using _mock = MockClient.builder()
        .check("user:alice", "view", "document:1", true)
        .verifyOnDispose(verify)
        .build();
    };
    leaveUnused(false);
    expect(() => leaveUnused(true)).toThrow("never asked");
  });

  it("plays an outage, and records writes", async () => {
    const outage = new TallystickError("Unavailable", "down");
    const mock = MockClient.builder().checkAnyResource("user:alice", "view", outage).build();
    await expect(mock.check("user:alice", "view", "document:1")).rejects.toBe(outage);
    const grant = { resource: "document:1", relation: "viewer", subject: "user:alice" };
    expect([await mock.relationships.write(grant), await mock.relationships.delete([grant])]).toEqual([
      { height: 1 },
      { height: 2 },
    ]);
    expect([mock.written, mock.deleted]).toEqual([[grant], [grant]]);
  });
});

import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import type { AddressInfo } from "node:net";
import { type AuthorizationClient, TallystickError } from "tallystick";
import { InMemoryClient, MockClient } from "tallystick/testing";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { PROJECT_ROOT } from "../../test-e2e/support/cli.js";
import { Sandbox } from "../../test-e2e/support/processes.js";
import { createApp } from "./app.js";

const SCHEMA = readFileSync(new URL("schema.ipl", import.meta.url), "utf8");

function callerOf(origin: string) {
  return (user: string, method: string, path: string, body?: string) =>
    fetch(origin + path, { method, body, headers: { "x-user": user } });
}

async function serve(authorization: AuthorizationClient) {
  const server = createApp(authorization).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  return callerOf(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
}

async function shareAndTakeBack(call: ReturnType<typeof callerOf>) {
  const { id } = await (await call("alice", "POST", "/notes", "Buy milk")).json();
  const note = `/notes/${id}`;
  expect((await call("bob", "GET", note)).status).toBe(403);
  expect((await call("alice", "PUT", `${note}/readers/bob`)).status).toBe(204);
  expect(await (await call("bob", "GET", note)).json()).toEqual({ text: "Buy milk" });
  expect((await call("bob", "PUT", `${note}/readers/eve`)).status).toBe(403);
  expect((await call("alice", "PUT", `${note}/readers/*`)).status).toBe(400);
  expect((await call("alice", "DELETE", `${note}/readers/bob`)).status).toBe(204);
  expect((await call("bob", "GET", note)).status).toBe(403);
}

describe("the notes application", () => {
  it("asks for the share permission before it writes (MockClient)", async () => {
    const mock = MockClient.builder().check("user:alice", "share", "note:1", true).build();
    await (await serve(mock))("alice", "PUT", "/notes/1/readers/bob");
    expect(mock.written).toEqual([{ resource: "note:1", relation: "reader", subject: "user:bob" }]);
    mock.verify();
  });

  it("refuses during an outage, and says nothing of it (MockClient)", async () => {
    const logged = vi.spyOn(console, "error").mockImplementation(() => {});
    onTestFinished(() => logged.mockRestore());
    const mock = MockClient.builder()
      .checkAnySubject("read", "note:1", new TallystickError("Unavailable", "down"))
      .build();
    const response = await (await serve(mock))("alice", "GET", "/notes/1");
    expect([response.status, await response.json()]).toEqual([403, { error: "Access denied" }]);
    expect(logged).toHaveBeenCalledOnce();
  });

  it("shares a note and takes it back (InMemoryClient)", async () => {
    await shareAndTakeBack(await serve(InMemoryClient.withSchema(SCHEMA)));
  });

  it("does the same as a program, against a real node", async () => {
    const sandbox = new Sandbox();
    onTestFinished(() => sandbox.close());
    const env = { TALLYSTICK_HOST: (await sandbox.dev()).address, PORT: "0" };
    const app = spawn(process.execPath, ["dist/examples/web-app/main.js"], {
      cwd: PROJECT_ROOT,
      env,
      stdio: ["ignore", "pipe", "inherit"],
    });
    onTestFinished(() => void app.kill("SIGKILL"));
    const [greeting] = await once(app.stdout, "data");
    await shareAndTakeBack(callerOf(String(greeting).replace("listening on", "").trim()));
    app.kill("SIGTERM");
    expect(await once(app, "exit")).toEqual([0, null]);
  });
});

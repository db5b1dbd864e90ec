import { once } from "node:events";
import { setImmediate } from "node:timers/promises";
import express from "express";
import fastify from "fastify";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { TallystickError } from "../../core/errors.js";
import { ABACEngine, AttributeRef, ConditionBuilder, PolicyBuilder } from "../abac/index.js";
import { expressGuard, fastifyGuard } from "./index.js";

const frameworks = {
  async express(guard, route) {
    const app = express().get("/documents/:id", expressGuard(guard), (_, response) => response.send(route()));
    const server = app.listen(0, "127.0.0.1");
    await once(server, "listening");
    onTestFinished(() => void server.close());
    return `http://127.0.0.1:${server.address().port}`;
  },
  async fastify(guard, route) {
    const app = fastify();
    app.addHook("onSend", (_request, _reply, payload) => setImmediate(payload));
    app.get("/documents/:id", { preHandler: fastifyGuard(guard) }, async () => route());
    onTestFinished(() => app.close());
    return app.listen({ port: 0, host: "127.0.0.1" });
  },
};

const REFUSED = [403, '{"error":"Access denied"}'];

describe.each(Object.entries(frameworks))("%s", (_, start) => {
  async function serve(guard) {
    const route = vi.fn(() => "the document");
    const origin = await start(guard, route);
    const get = async (id, user?) => {
      const response = await fetch(`${origin}/documents/${id}`, { headers: user ? { user } : {} });
      return [response.status, await response.text()];
    };
    return { get, route };
  }

  test("a denial, an outage and a missing subject look the same, and none runs the route", async () => {
    const outage = new TallystickError("Unavailable", "no leader at node-2");
    const onError = vi.fn(() => {
      throw new Error("the logger is broken too");
    });
    const check = async (subject, permission, resource) => {
      if (resource === "document:outage") throw outage;
      return `${subject} ${permission} ${resource}` === "user:ana view document:plan";
    };
    const { get, route } = await serve({
      client: { check },
      subject: (request) => request.headers.user && `user:${request.headers.user}`,
      permission: "view",
      resource: (request) => `document:${request.params.id}`,
      onError,
    });

    expect([await get("plan", "bo"), await get("outage", "ana"), await get("plan")]).toEqual([
      REFUSED,
      REFUSED,
      REFUSED,
    ]);
    expect(route).not.toHaveBeenCalled();
    expect(onError.mock.calls.map(([error]) => error)).toEqual([outage]);
    expect(await get("plan", "ana")).toEqual([200, "the document"]);
  });

  test("a policy's Permit admits only when its obligations are carried out", async () => {
    const policy = PolicyBuilder.create("ana-only")
      .permit()
      .condition(ConditionBuilder.equals(AttributeRef.subject("id"), "ana"))
      .obligation({ id: "record" });
    const guard = {
      engine: new ABACEngine({ policies: [policy.build()] }),
      request: (request) => ({ subject: { id: request.headers.user }, resource: {}, action: {} }),
      onError: () => {},
    };
    expect(await (await serve(guard)).get("plan", "ana")).toEqual(REFUSED);

    const onDecision = vi.fn();
    const { get } = await serve({ ...guard, onDecision });
    expect([await get("plan", "ana"), await get("plan", "bo")]).toEqual([[200, "the document"], REFUSED]);
    expect(onDecision.mock.calls.map(([decision]) => decision.obligations)).toEqual([[{ id: "record" }], []]);
  });
});

import { randomUUID } from "node:crypto";
import express, { type ErrorRequestHandler, type Express, type Request } from "express";
import { type AuthorizationClient, TallystickError } from "tallystick";
import { expressGuard } from "tallystick/middleware";

/** Notes that their owner can share. It takes any `AuthorizationClient`, so that its tests need no node. */
export function createApp(authorization: AuthorizationClient): Express {
  const notes = new Map<string, string>();
  const may = (permission: string) =>
    expressGuard<Request>({ client: authorization, subject: callerOf, permission, resource: noteOf });

  const app = express().use(express.text({ type: "*/*" }));

  app.post("/notes", async (request, response) => {
    const owner = callerOf(request);
    if (owner === undefined) {
      response.sendStatus(401);
      return;
    }
    const id = randomUUID();
    await authorization.relationships.write({ resource: `note:${id}`, relation: "owner", subject: owner });
    notes.set(`note:${id}`, request.body ?? "");
    response.status(201).json({ id });
  });

  app.get("/notes/:id", may("read"), (request, response) => {
    response.json({ text: notes.get(noteOf(request)) });
  });

  app.put("/notes/:id/readers/:user", may("share"), async (request, response) => {
    await authorization.relationships.write(readerOf(request));
    response.sendStatus(204);
  });

  app.delete("/notes/:id/readers/:user", may("share"), async (request, response) => {
    await authorization.relationships.delete(readerOf(request));
    response.sendStatus(204);
  });

  return app.use(reportFailure);
}

/** A stand-in for signing in. A real application takes the user from its session, never from a header. */
function callerOf(request: Request): string | undefined {
  const user = request.get("x-user");
  return user ? `user:${user}` : undefined;
}

function noteOf(request: Request): string {
  return `note:${request.params.id}`;
}

function readerOf(request: Request) {
  return { resource: noteOf(request), relation: "reader", subject: `user:${request.params.user}` };
}

const reportFailure: ErrorRequestHandler = (error, _request, response, next) => {
  if (!(error instanceof TallystickError)) {
    next(error);
    return;
  }
  const callersFault = error.kind === "InvalidArgument" || error.kind === "SchemaViolation";
  response.status(callersFault ? 400 : 503).json({ requestId: error.requestId });
};

import { admits, type Guard, REFUSAL } from "./guard.js";

export type { Guard, PolicyGuard, RelationshipGuard } from "./guard.js";

interface ExpressResponse {
  status(code: number): { json(body: unknown): unknown };
}

interface FastifyReply {
  code(status: number): { send(body: unknown): unknown };
}

/** Express middleware that answers 403 on a denial or an error. Give it the request type: `expressGuard<Request>(…)`. */
export function expressGuard<Request>(guard: Guard<Request>) {
  return async (request: Request, response: ExpressResponse, next: () => void): Promise<void> => {
    if (await admits(guard, request)) next();
    else response.status(403).json(REFUSAL);
  };
}

/** A Fastify `preHandler` hook that answers 403 on a denial or an error. */
export function fastifyGuard<Request>(guard: Guard<Request>) {
  // Returning the reply makes Fastify wait for it, rather than run the route while `onSend` hooks are busy.
  return async (request: Request, reply: FastifyReply): Promise<unknown> =>
    (await admits(guard, request)) ? undefined : reply.code(403).send(REFUSAL);
}

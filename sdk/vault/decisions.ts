import type { Explanation as Reasons } from "../../core/engine/question.js";
import { invalid, TallystickError } from "../../core/errors.js";
import type { Header } from "../../proto/generated/tallystick/v1/common.js";
import type * as wire from "../../proto/generated/tallystick/v1/vault.js";
import type { Question } from "../authorization-client.js";
import type { QuestionOptions } from "../options.js";
import type { Answers } from "../resilience/degradation.js";
import type { Method } from "../transport/transport.js";
import { text } from "../validation.js";
import { type LinkOptions, methods, type VaultLink } from "./link.js";
import { decisionProver } from "./proving.js";
import type { Decision } from "./types.js";
import { premisesOf, verdictOf } from "./wire.js";

/** The decision is proven. The words that explain it are the node's. */
export type Explanation = Reasons;

type Options = QuestionOptions & LinkOptions;

/** Asks a vault, or a simulation of it, for decisions. */
export class Decisions {
  readonly #link: VaultLink;
  readonly #simulation: wire.Simulation | undefined;

  constructor(link: VaultLink, simulation?: wire.Simulation) {
    this.#link = link;
    this.#simulation = simulation;
  }

  decide(question: Question, options: Options): Promise<Decision> {
    return this.#askOne(methods.check, question, options, (response, proven) => {
      const decision = verdictOf(response.decision);
      const missing = proven ? [...proven.missing] : response.missing;
      return { allowed: decision === "allowed", decision, missing, height: response.height };
    });
  }

  explain(question: Question, options: Options): Promise<Explanation> {
    return this.#askOne(methods.explain, question, options, (response, proven) => {
      const outcome = verdictOf(response.decision);
      const reasons = parseReasons(response.explanation);
      const missing = proven ? [...proven.missing] : reasons.missing;
      return { ...reasons, allowed: outcome === "allowed", outcome, missing };
    });
  }

  async decideBatch(questions: readonly Question[], options: Options): Promise<Answers> {
    const asked = checkedQuestions(questions).map(([subject, permission, resource]) => ({
      subject,
      permission,
      resource,
    }));
    const premises = premisesOf(options);
    const request = (header: Header, known: Uint8Array | undefined): wire.CheckBatchRequest => ({
      header,
      questions: asked,
      ...premises,
      known,
      simulation: this.#simulation,
    });
    const answersOf = ({ decisions, height }: wire.CheckBatchResponse): Answers => ({
      allowed: asked.map((_, index) => verdictOf(decisions[index]) === "allowed"),
      height,
    });
    if (!this.#wantsProof(options)) {
      return answersOf(await this.#link.askWithoutProof(methods.checkBatch, request, options));
    }
    const expected = this.#link.expectation(premises.at, options);
    return this.#link.askWithProof(
      {
        method: methods.checkBatch,
        request,
        verify: (response, ticket) => {
          const state = ticket.open(response.proof, expected);
          const prove = decisionProver(state, response.height, premises);
          for (const [index, { subject, permission, resource }] of asked.entries()) {
            prove([subject, permission, resource], verdictOf(response.decisions[index]));
          }
          return answersOf(response);
        },
      },
      options,
    );
  }

  #wantsProof(options: Options): boolean {
    return options.verify !== false && this.#simulation === undefined;
  }

  async #askOne<Response extends Pick<wire.CheckResponse, "decision" | "height" | "proof">, Result>(
    method: Method<wire.CheckRequest, Response>,
    question: Question,
    options: Options,
    resultOf: (response: Response, proven?: { missing: readonly string[] }) => Result,
  ): Promise<Result> {
    const [subject, permission, resource] = checkedQuestion(question);
    const premises = premisesOf(options);
    const { context, assume, at, nowMs } = premises;
    const simulation = this.#simulation;
    const request = (header: Header, known: Uint8Array | undefined): wire.CheckRequest => {
      return { header, subject, permission, resource, context, assume, at, nowMs, known, simulation };
    };
    if (!this.#wantsProof(options)) return resultOf(await this.#link.askWithoutProof(method, request, options));
    const expected = this.#link.expectation(at, options);
    return this.#link.askWithProof(
      {
        method,
        request,
        verify: (response, ticket) => {
          const state = ticket.open(response.proof, expected);
          const prove = decisionProver(state, response.height, premises);
          return resultOf(response, prove(question, verdictOf(response.decision)));
        },
      },
      options,
    );
  }
}

export function checkedQuestion(question: Question): Question {
  if (!Array.isArray(question)) throw invalid("A question must be [subject, permission, resource].");
  text("subject", question[0]);
  text("permission", question[1]);
  text("resource", question[2]);
  return question;
}

export function checkedQuestions(questions: readonly Question[]): Question[] {
  if (!Array.isArray(questions)) throw invalid("A batch must be an array of [subject, permission, resource].");
  return Array.from(questions, checkedQuestion);
}

function parseReasons(json: string): Reasons {
  try {
    return JSON.parse(json);
  } catch (cause) {
    throw new TallystickError("Internal", "The node's explanation cannot be read.", { cause });
  }
}

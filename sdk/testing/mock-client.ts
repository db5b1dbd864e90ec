import type { Relationship } from "../../core/relationship.js";
import {
  AccessDenied,
  type AuthorizationClient,
  type Question,
  type RelationshipWriter,
} from "../authorization-client.js";
import type { CheckOptions } from "../options.js";
import { checkedQuestion, checkedQuestions } from "../vault/decisions.js";
import { listOf } from "../vault/wire.js";

/** An error makes the check reject with it. */
type Answer = boolean | Error;

interface Expectation {
  /** Undefined matches any. */
  subject: string | undefined;
  permission: string;
  resource: string | undefined;
  answer: Answer;
}

interface Script {
  expectations: Expectation[];
  fallback: boolean | undefined;
  verifyOnDispose: boolean;
}

function emptyScript(): Script {
  return { expectations: [], fallback: undefined, verifyOnDispose: false };
}

export class MockClientBuilder {
  readonly #script = emptyScript();
  readonly #build: (script: Script) => MockClient;

  constructor(build: (script: Script) => MockClient) {
    this.#build = build;
  }

  check(subject: string, permission: string, resource: string, answer: Answer): this {
    return this.#expect({ subject, permission, resource, answer });
  }

  checkAnySubject(permission: string, resource: string, answer: Answer): this {
    return this.#expect({ subject: undefined, permission, resource, answer });
  }

  checkAnyResource(subject: string, permission: string, answer: Answer): this {
    return this.#expect({ subject, permission, resource: undefined, answer });
  }

  defaultDeny(): this {
    this.#script.fallback = false;
    return this;
  }

  defaultAllow(): this {
    this.#script.fallback = true;
    return this;
  }

  /** Calls `verify()` at the end of a `using` block. */
  verifyOnDispose(verify = true): this {
    this.#script.verifyOnDispose = verify;
    return this;
  }

  build(): MockClient {
    return this.#build({ ...this.#script, expectations: [...this.#script.expectations] });
  }

  /** Saying the same again replaces it, so that a test can override a shared setup. */
  #expect(expectation: Expectation): this {
    const others = this.#script.expectations.filter((other) => describe(other) !== describe(expectation));
    this.#script.expectations = [...others, expectation];
    return this;
  }
}

/**
 * Answers checks from a script. An exact expectation beats a wildcard, and an earlier wildcard a later one. Anything
 * else gets the default, which is a denial. Writes are recorded, and change no answer.
 */
export class MockClient implements AuthorizationClient {
  /** Every question that was asked, in order. */
  readonly checks: Question[] = [];
  readonly written: Relationship[] = [];
  readonly deleted: Relationship[] = [];
  readonly relationships: RelationshipWriter = {
    write: async (relationships) => this.#record(this.written, relationships),
    delete: async (relationships) => this.#record(this.deleted, relationships),
  };
  #script = emptyScript();
  #unused = new Set<Expectation>();
  readonly #unexpected = new Set<string>();
  #height = 0;

  static builder(): MockClientBuilder {
    return new MockClientBuilder((script) => {
      const mock = new MockClient();
      mock.#script = script;
      mock.#unused = new Set(script.expectations);
      return mock;
    });
  }

  async check(subject: string, permission: string, resource: string, options: CheckOptions = {}): Promise<boolean> {
    options.signal?.throwIfAborted();
    return this.#answer(checkedQuestion([subject, permission, resource]));
  }

  async require(subject: string, permission: string, resource: string, options?: CheckOptions): Promise<void> {
    if (!(await this.check(subject, permission, resource, options))) {
      throw new AccessDenied(subject, permission, resource);
    }
  }

  async checkBatch(questions: readonly Question[], options: CheckOptions = {}): Promise<boolean[]> {
    options.signal?.throwIfAborted();
    return checkedQuestions(questions).map((question) => this.#answer(question));
  }

  /** Throws if an expectation was never used, or if there is no default and a check matched none. */
  verify(): void {
    const problems = [
      ...[...this.#unused].map((expectation) => `never asked: ${describe(expectation)}`),
      ...[...this.#unexpected].map((question) => `not expected: ${question}`),
    ];
    if (problems.length > 0) throw new Error(`The mock's expectations were not met:\n  ${problems.join("\n  ")}`);
  }

  [Symbol.dispose](): void {
    if (this.#script.verifyOnDispose) this.verify();
  }

  #answer(question: Question): boolean {
    const [subject, permission, resource] = question;
    this.checks.push([subject, permission, resource]);
    const matching = this.#script.expectations.filter(
      (one) =>
        one.permission === permission &&
        (one.subject ?? subject) === subject &&
        (one.resource ?? resource) === resource,
    );
    const match = matching.find((one) => one.subject !== undefined && one.resource !== undefined) ?? matching[0];
    if (match === undefined) {
      if (this.#script.fallback === undefined) this.#unexpected.add(question.join(" "));
      return this.#script.fallback ?? false;
    }
    this.#unused.delete(match);
    if (match.answer instanceof Error) throw match.answer;
    return match.answer;
  }

  #record(record: Relationship[], relationships: Relationship | readonly Relationship[]) {
    for (const relationship of listOf(relationships)) record.push(structuredClone(relationship));
    return { height: ++this.#height };
  }
}

function describe({ subject = "(any subject)", permission, resource = "(any resource)" }: Expectation): string {
  return `${subject} ${permission} ${resource}`;
}

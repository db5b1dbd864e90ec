// The client, in a process of its own. It takes one job as JSON, and prints its figures as JSON.
import { createReadStream, readFileSync } from "node:fs";
import { join } from "node:path";
import { Client, type ClientOptions, type Relationship } from "../sdk/index.js";
import { verifyReceipt } from "../sdk/verify.js";
import { bytesRead } from "./footprint.js";
import { type Figures, inParallel, measure, type Pace } from "./measure.js";

export type Job =
  | { kind: "import" | "receipts" | "audit" }
  | { kind: "every-question"; verify: boolean }
  | ({ kind: "check"; verify: boolean; distinct?: number } & Pace)
  | ({ kind: "write" | "entity-set" | "entity-get" } & Pace);

export interface Target {
  client: Pick<ClientOptions, "hosts" | "token" | "tls">;
  workload: string;
}

type Question = [subject: string, permission: string, resource: string, answer: string];

const ENTITIES_READ = 1000;
const SAMPLED_RECEIPTS = 500;
const ENTITY_VALUE = Uint8Array.of(49);

const { job, target } = JSON.parse(process.argv[2] ?? "") as { job: Job; target: Target };
const client = await Client.connect({ ...target.client, timeoutMs: 120_000 });
const vault = client.organization("default").vault("default");
const read = (name: string) => readFileSync(join(target.workload, name), "utf8").trimEnd();
const scattered = (count: number) => (Math.imul(count, 2654435761) >>> 0).toString(16);

async function* relationships(): AsyncGenerator<Relationship> {
  let rest = "";
  for await (const chunk of createReadStream(join(target.workload, "relationships.txt"), "utf8")) {
    const lines = (rest + chunk).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines) {
      const [hash, at] = [line.indexOf("#"), line.indexOf("@")];
      yield { resource: line.slice(0, hash), relation: line.slice(hash + 1, at), subject: line.slice(at + 1) };
    }
  }
}

/** As lines: four times as many strings would slow every full garbage collection of the client. */
const readQuestions = () => read("checks.txt").split("\n");
const parseQuestion = (line: string) => line.split(" ") as Question;

async function ask(line: string, options: { verify: boolean }): Promise<void> {
  const [subject, permission, resource, answer] = parseQuestion(line);
  const allowed = await vault.check(subject, permission, resource, options);
  if (allowed !== (answer === "true")) throw new Error(`${subject} ${permission} ${resource} was answered ${allowed}`);
}

async function timed(call: (count: number) => Promise<unknown>, pace: Pace): Promise<Figures> {
  const before = { cpu: process.cpuUsage(), bytes: bytesRead(process.pid) };
  const figures = await measure(call, pace);
  const { user, system } = process.cpuUsage(before.cpu);
  const replyBytes = (bytesRead(process.pid) - before.bytes) / figures.calls;
  return { ...figures, replyBytes, clientCpuUs: (user + system) / figures.calls };
}

async function counted(work: () => Promise<number>): Promise<Figures> {
  const startMs = performance.now();
  const calls = await work();
  const seconds = (performance.now() - startMs) / 1000;
  return { perSecond: Math.round(calls / seconds), calls, seconds };
}

async function receiptSizes(): Promise<Figures> {
  const verifierKey = await vault.verifierKey();
  const medianBytes = async (questions: Question[]) => {
    const sizes: number[] = [];
    for (const [subject, permission, resource, answer] of questions.slice(0, SAMPLED_RECEIPTS)) {
      const text = JSON.stringify(await vault.prove(subject, permission, resource));
      if (verifyReceipt(text, verifierKey).allowed !== (answer === "true")) throw new Error("a receipt is wrong");
      sizes.push(Buffer.byteLength(text));
    }
    return sizes.sort((one, other) => one - other)[sizes.length >> 1];
  };
  const direct: Question[] = [];
  for await (const { resource, relation, subject } of relationships()) {
    if (relation === "owner" && direct.push([subject, relation, resource, "true"]) === SAMPLED_RECEIPTS) break;
  }
  const questions = readQuestions().map(parseQuestion);
  return {
    directBytes: await medianBytes(direct),
    allowedBytes: await medianBytes(questions.filter((question) => question[3] === "true")),
    deniedBytes: await medianBytes(questions.filter((question) => question[3] === "false")),
  };
}

async function run(): Promise<Figures> {
  switch (job.kind) {
    case "import":
      await vault.schema.deploy(read("schema.zed"));
      return counted(async () => (await vault.import(relationships())).count);
    case "every-question": {
      const questions = readQuestions();
      const queue = questions.values();
      return counted(async () => {
        await inParallel(64, async () => {
          for (const question of queue) await ask(question, { verify: job.verify });
        });
        return questions.length;
      });
    }
    case "receipts":
      return receiptSizes();
    case "audit":
      return counted(async () => {
        await vault.audit();
        return (await vault.describe()).relationshipCount;
      });
    case "check": {
      const questions = readQuestions().slice(0, job.distinct);
      // Not from the start, where an earlier job has left the caches warm.
      const first = Math.floor(Math.random() * questions.length);
      const options = { verify: job.verify };
      return timed((count) => ask(questions[(first + count) % questions.length] as string, options), job);
    }
    case "write": {
      const suffix = Date.now().toString(36);
      return timed(async (count) => {
        const resource = `document:new${scattered(count)}-${suffix}`;
        await vault.relationships.write({ resource, relation: "viewer", subject: "user:u1" });
      }, job);
    }
    case "entity-set":
      return timed((count) => vault.entities.set(`key-${scattered(count)}`, ENTITY_VALUE), job);
    case "entity-get": {
      const keys = Array.from({ length: ENTITIES_READ }, (_, index) => `key-${scattered(index + 1)}`);
      await Promise.all(keys.map((key) => vault.entities.set(key, ENTITY_VALUE)));
      return timed(async (count) => {
        const entity = await vault.entities.get(keys[count % ENTITIES_READ] as string);
        if (entity?.value[0] !== ENTITY_VALUE[0]) throw new Error("an entity is missing or wrong");
      }, job);
    }
  }
}

console.log(JSON.stringify(await run()));
await client.close();

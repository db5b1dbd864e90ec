import { afterEach, describe, expect, it } from "vitest";
import {
  type Method,
  newIdentity,
  type RequestOf,
  type ResponseOf,
  responseOf,
  START_MS,
  TestLedger,
  toWire,
} from "../../node/vault/ledger/ledger.fixture.js";
import { VAULT_RULES } from "../../node/vault/ledger/rules.js";
import type { VaultIdentity } from "../../node/vault/ledger-contract.js";
import { AnyRequest } from "../../proto/generated/tallystick/v1/common.js";
import { Decision, VaultServiceDefinition } from "../../proto/generated/tallystick/v1/vault.js";
import type { CheckpointStore, ClientOptions, TrustRecord, VaultClient } from "../../sdk/index.js";
import { type Script, type SeenCall, Stage } from "../../sdk/transport/scripted-node.fixture.js";

const SCHEMA = `type document {
  relation viewer: user
  relation banned: user
  permission view = viewer - banned
}`;
const ALICE = ["user:alice", "view", "document:plan"] as const;
const MALLORY = ["user:mallory", "view", "document:plan"] as const;
const BAN = { resource: "document:plan", relation: "banned", subject: "user:mallory" };
const BEFORE_THE_BAN = 3;
const ALLOWED = Decision.DECISION_ALLOWED;
const INVALID = { kind: "ProofInvalid", retriable: false };

const stage = new Stage();
afterEach(() => stage.close());

/** Ledgers made by one call share their first blocks byte for byte, as replicas do. */
function replicas(count: number, identity: VaultIdentity = newIdentity()): TestLedger[] {
  const ledgers = Array.from({ length: count }, () => new TestLedger({ identity }));
  const [first] = ledgers;
  const prepare = first!.ledger.prepare.bind(first!.ledger);
  first!.ledger.prepare = (call) => {
    const prepared = prepare(call);
    for (const other of ledgers.slice(1)) other.apply([prepared]);
    return prepared;
  };
  first!.deploy(SCHEMA);
  first!.write("document:plan#viewer@user:alice", "document:plan#viewer@user:mallory", "document:memo#viewer@user:bob");
  first!.call("write", { operations: [{ setEntity: { key: "limit", value: Uint8Array.of(1) } }] });
  first!.ledger.prepare = prepare;
  return ledgers;
}

function answer(ledger: TestLedger, { method, request, session }: SeenCall): Uint8Array {
  // It answers at once, even where an honest replica would wait to catch up.
  const header = { ...AnyRequest.decode(request).header!, atLeastHeight: undefined, maxStalenessMs: undefined };
  const call = { method, request, session, header, actor: "tester" };
  if (VAULT_RULES[method]?.effect === "read") return ledger.read(call);
  const outcome = ledger.apply([ledger.ledger.prepare(call)])[0]!;
  responseOf("write", outcome);
  return (outcome as { response: Uint8Array }).response;
}

const honest =
  (ledger: TestLedger): Script =>
  (call) => ({ response: answer(ledger, call) });

interface Lie<M extends Method> {
  /** Answers this question in place of the one that was asked. */
  asking?: RequestOf<M>;
  /** Says this in place of the true answer. */
  saying?: (truth: ResponseOf<M>) => Partial<ResponseOf<M>>;
}

function lying<M extends Method>(method: M, { asking, saying }: Lie<M>) {
  type Codec = {
    decode(bytes: Uint8Array): object;
    fromPartial(value: object): object;
    encode(value: object): { finish(): Uint8Array };
  };
  const { name, requestType, responseType } = VaultServiceDefinition.methods[method];
  const alter = (codec: Codec, bytes: Uint8Array, change: (value: never) => object | undefined) => {
    const value = codec.decode(bytes);
    return codec.encode(codec.fromPartial({ ...value, ...change(value as never) })).finish();
  };
  return (ledger: TestLedger): Script =>
    (call) => {
      if (call.method !== name) return honest(ledger)(call);
      const truth = answer(ledger, { ...call, request: alter(requestType as Codec, call.request, () => asking) });
      return { response: alter(responseType as Codec, truth, (value) => saying?.(value)) };
    };
}

/** Every fallback is set to allow, so that a lie which was degraded would show. */
async function connect(script: Script, options: Partial<ClientOptions> = {}) {
  const node = await stage.node();
  node.script = script;
  const degradation = { onError: "fail-open", checkFallback: { strategy: "fixed", allowed: true } } as const;
  return { node, ...(await stage.connect([node], { degradation, ...options })) };
}

const checkMallory = (vault: VaultClient) => vault.check(...MALLORY);
const item = (subject: string, resource: string) => ({ subject, resource, decision: ALLOWED, excluded: [] });
const flipLastBit = (bytes: Uint8Array) => bytes.map((byte, index) => (index === bytes.length - 1 ? byte ^ 1 : byte));

describe("a node that lies", () => {
  it.each<[string, (ledger: TestLedger) => Script, (vault: VaultClient) => Promise<unknown>]>([
    ["says yes over a proof of no", lying("check", { saying: () => ({ decision: ALLOWED }) }), checkMallory],
    [
      "says no over a proof of yes",
      lying("check", { saying: () => ({ decision: Decision.DECISION_DENIED }) }),
      (vault) => vault.check(...ALICE),
    ],
    ["says nothing", lying("check", { saying: () => ({ decision: Decision.DECISION_UNSPECIFIED }) }), checkMallory],
    [
      "sends no proof",
      lying("check", { saying: () => ({ decision: ALLOWED, proof: new Uint8Array(0) }) }),
      checkMallory,
    ],
    ["damages the proof", lying("check", { saying: ({ proof }) => ({ proof: proof.subarray(0, -1) }) }), checkMallory],
    ["hides a ban by proving only the grant", lying("check", { asking: { permission: "viewer" } }), checkMallory],
    ["hides a ban behind an older block", lying("check", { asking: { at: { height: BEFORE_THE_BAN } } }), checkMallory],
    ["replays a proof for another subject", lying("check", { asking: { subject: "user:alice" } }), checkMallory],
    [
      "replays a proof for another resource",
      lying("check", { asking: { resource: "document:memo" } }),
      (vault) => vault.check("user:bob", "view", "document:plan"),
    ],
    [
      "assumes a grant",
      lying("check", { asking: { assume: [toWire("document:plan#viewer@user:eve")] } }),
      (vault) => vault.check("user:eve", "view", "document:plan"),
    ],
    [
      "answers for another height",
      lying("check", { asking: { at: { height: BEFORE_THE_BAN } } }),
      (vault) => vault.check(...MALLORY, { at: BEFORE_THE_BAN + 1 }),
    ],
    [
      "answers for another time",
      lying("check", { asking: { at: { timeMs: START_MS + 3500 } } }),
      (vault) => vault.check(...MALLORY, { at: new Date(START_MS + 4500) }),
    ],
    ["misstates the height", lying("check", { saying: () => ({ height: 99 }) }), (vault) => vault.decide(...ALICE)],
    [
      "flips one answer of a batch",
      lying("checkBatch", { saying: () => ({ decisions: [ALLOWED, ALLOWED] }) }),
      (vault) => vault.checkBatch([ALICE, MALLORY]),
    ],
    [
      "cuts a batch short",
      lying("checkBatch", { saying: () => ({ decisions: [ALLOWED] }) }),
      (vault) => vault.checkBatch([ALICE, MALLORY]),
    ],
    [
      "explains a yes that is a no",
      lying("explain", { saying: () => ({ decision: ALLOWED }) }),
      (vault) => vault.explain(...MALLORY),
    ],
    [
      "gives a receipt for another question",
      lying("prove", { asking: { subject: "user:alice" } }),
      (vault) => vault.prove(...MALLORY),
    ],
    [
      "gives a receipt for the past",
      lying("prove", { asking: { at: { timeMs: START_MS + 3500 } } }),
      (vault) => vault.prove(...MALLORY),
    ],
    [
      "adds a subject to a list",
      lying("lookupSubjects", {
        saying: ({ items }) => ({ items: [...items, item("user:mallory", "document:plan")] }),
      }),
      (vault) => vault.subjects("view", "document:plan").toArray(),
    ],
    [
      "lists the subjects of another resource",
      lying("lookupSubjects", { asking: { resource: "document:memo" } }),
      (vault) => vault.subjects("view", "document:plan").toArray(),
    ],
    [
      "lists another subject's resources",
      lying("lookupResources", { asking: { subject: "user:bob" } }),
      (vault) => vault.resources("user:mallory", "view", "document").toArray(),
    ],
    [
      "invents a relationship",
      lying("readRelationships", { saying: () => ({ relationships: [toWire("document:plan#viewer@user:eve")] }) }),
      (vault) => vault.export().toArray(),
    ],
    [
      "leaves a ban out of a resource's relationships",
      lying("readRelationships", {
        saying: ({ relationships }) => ({ relationships: relationships.filter((one) => one.relation !== "banned") }),
      }),
      (vault) => vault.relationships.list({ resource: "document:plan" }).toArray(),
    ],
    [
      "ignores a filter",
      lying("readRelationships", { asking: { filter: {} } }),
      (vault) => vault.relationships.list({ relation: "banned" }).toArray(),
    ],
    [
      "alters an entity",
      lying("getEntity", { saying: () => ({ value: Uint8Array.of(2) }) }),
      (vault) => vault.entities.get("limit"),
    ],
    [
      "denies an entity",
      lying("getEntity", { saying: () => ({ version: 0 }) }),
      (vault) => vault.entities.get("limit"),
    ],
    [
      "alters a block",
      lying("readBlocks", { saying: ({ blocks }) => ({ blocks: blocks.map(flipLastBit) }) }),
      (vault) => vault.blocks().next(),
    ],
    [
      "alters a block under audit",
      lying("readBlocks", { saying: ({ blocks }) => ({ blocks: blocks.map(flipLastBit) }) }),
      (vault) => vault.audit(),
    ],
    [
      "withholds blocks from a watcher",
      lying("readBlocks", { asking: { fromHeight: 99, waitMs: 0 } }),
      (vault) => vault.watch({ from: 1 }).next(),
    ],
    ["dates a receipt as it likes", lying("prove", { asking: { nowMs: 1 } }), (vault) => vault.prove(...ALICE)],
    [
      "cuts a page short to escape proving it whole",
      lying("readRelationships", { asking: { page: { limit: 1 } } }),
      (vault) => vault.relationships.list({ resource: "document:plan" }).toArray(),
    ],
  ])("%s", async (_name, lie, ask) => {
    const [ledger] = replicas(1);
    ledger!.write(BAN);
    const { node, client } = await connect(honest(ledger!));
    await ask(client.organization("acme").vault("warm"));
    node.script = lie(ledger!);
    await expect(ask(client.organization("acme").vault("warm"))).rejects.toMatchObject(INVALID);
    const cold = client.organization("acme").vault("cold");
    await cold.checkpoint();
    await expect(ask(cold)).rejects.toMatchObject(INVALID);
  });

  it("is named by the request id of its lie", async () => {
    const [ledger] = replicas(1);
    const { node, vault } = await connect(lying("check", { saying: () => ({ height: 99 }) })(ledger!));
    const error = await vault.check(...ALICE).catch((thrown) => thrown);
    expect(error.requestId).toBe(node.calls.at(-1)!.loggedAs);
  });
});

describe("a node that changes history", () => {
  const READS: ((vault: VaultClient) => Promise<unknown>)[] = [
    checkMallory,
    (vault) => vault.checkBatch([MALLORY]),
    (vault) => vault.prove(...MALLORY),
    (vault) => vault.entities.get("limit"),
    (vault) => vault.subjects("view", "document:plan").toArray(),
    (vault) => vault.checkpoint(),
    (vault) => vault.audit(),
  ];

  it.each([
    ["rolls back", 0],
    ["forks at the same height", 1],
    ["forks and runs ahead", 3],
  ])("%s", async (_name, otherBlocks) => {
    const [shown, other] = replicas(2);
    shown!.write(BAN);
    for (let count = 0; count < otherBlocks; count++) other!.write(`document:other${count}#viewer@user:bob`);
    const { node, vault } = await connect(honest(shown!));
    expect(await checkMallory(vault)).toBe(false);
    node.script = honest(other!);
    for (const read of READS) await expect(read(vault)).rejects.toMatchObject(INVALID);
    node.script = honest(shown!);
    expect(await checkMallory(vault)).toBe(false);
  });

  it("forgets a write that it has just acknowledged", async () => {
    const [shown, other] = replicas(2);
    const { node, vault } = await connect(honest(shown!));
    await vault.relationships.write(BAN);
    node.script = honest(other!);
    for (const read of READS) await expect(read(vault)).rejects.toMatchObject(INVALID);
    expect(await vault.check(...MALLORY, { consistency: { maxStalenessMs: 5000 } })).toBe(true);
    await expect(vault.check(...MALLORY, { consistency: { atLeast: BEFORE_THE_BAN + 1 } })).rejects.toMatchObject(
      INVALID,
    );
  });

  it("fails an audit against a checkpoint of the other fork", async () => {
    const [shown, other] = replicas(2);
    shown!.write(BAN);
    other!.write("document:other#viewer@user:bob");
    const { text } = await (await connect(honest(shown!))).vault.checkpoint();
    const { vault } = await connect(honest(other!));
    await vault.audit();
    await expect(vault.audit({ checkpoint: text })).rejects.toMatchObject(INVALID);
  });

  it("swaps the key, under a running client, a pin or a store", async () => {
    const identity = newIdentity();
    const [[real], [forged]] = [replicas(1, identity), replicas(1, { ...newIdentity(), id: identity.id })];
    const checkpoints = memoryStore();
    const { node, client, vault } = await connect(honest(real!), { checkpoints });
    const verifierKey = await vault.verifierKey();
    node.script = honest(forged!);
    for (const read of READS) await expect(read(vault)).rejects.toMatchObject(INVALID);
    await client.close();

    const pinned = (await connect(honest(forged!))).client.organization("acme").vault("main", { verifierKey });
    await expect(checkMallory(pinned)).rejects.toMatchObject({
      ...INVALID,
      message: expect.stringContaining("pinned"),
    });
    const remembered = (await connect(honest(forged!), { checkpoints })).vault;
    await expect(checkMallory(remembered)).rejects.toMatchObject({
      ...INVALID,
      message: expect.stringContaining("Reset it."),
    });
    expect(checkpoints.records.get("acme/main")?.verifierKey).toBe(verifierKey);
  });

  it("rolls back between two runs of a program that has a store", async () => {
    const [shown, other] = replicas(2);
    shown!.write(BAN);
    const checkpoints = memoryStore();
    const first = await connect(honest(shown!), { checkpoints });
    await checkMallory(first.vault);
    await first.client.close();
    await expect(checkMallory((await connect(honest(other!), { checkpoints })).vault)).rejects.toThrow(
      /rolled back.*Reset it\./,
    );
  });

  it("serves another vault under the id that was asked for", async () => {
    const { client } = await connect(honest(replicas(1)[0]!));
    await expect(checkMallory(client.organization("acme").vault("vlt_0123"))).rejects.toMatchObject(INVALID);
  });
});

describe("an honest node", () => {
  it("raises no alarm when its replies come late, out of order or never", async () => {
    const [ledger] = replicas(1);
    const held: (() => void)[] = [];
    const { node, vault } = await connect(honest(ledger!), { degradation: undefined });
    await vault.check(...ALICE);
    for (let round = 0; round < 10; round++) {
      node.script = (call) => {
        ledger!.write(`document:d${node.calls.length}#viewer@user:alice`);
        const response = answer(ledger!, call);
        return new Promise((resolve) => {
          if (held.unshift(() => resolve({ response })) < 6) return;
          node.script = honest(ledger!);
          abandoned.abort();
          for (const release of held.splice(0)) release();
        });
      };
      const abandoned = new AbortController();
      const lost = vault.check(...ALICE, { signal: abandoned.signal }).catch(() => "lost");
      const answers = await Promise.all([lost, ...Array.from({ length: 5 }, () => vault.check(...ALICE))]);
      expect(answers).toEqual(["lost", true, true, true, true, true]);
    }
  });
});

function memoryStore(): CheckpointStore & { records: Map<string, TrustRecord> } {
  const records = new Map<string, TrustRecord>();
  return {
    records,
    remedy: "Reset it.",
    load: async (name) => records.get(name),
    async save(name, record) {
      await new Promise(setImmediate);
      records.set(name, record);
    },
  };
}

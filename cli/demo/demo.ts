import { cpSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { TallystickError } from "../../core/errors.js";
import { Client, type Receipt, type VaultClient } from "../../sdk/index.js";
import { verifyReceipt } from "../../sdk/verify.js";
import { readText } from "../files.js";
import { importFile } from "../import-file.js";
import { print } from "../output.js";
import { type LocalNode, localCluster } from "./local-cluster.js";

const EXAMPLE = fileURLToPath(new URL("examples/hospital", import.meta.resolve("tallystick/package.json")));
const PATIENCE_MS = 120_000;
const GRANT = { resource: "chart:1041", relation: "consultant", subject: "user:visitor" };
const QUESTION = [GRANT.subject, "read", GRANT.resource] as const;

/** Every line that it prints is what a real cluster answered. An answer that should not have come ends it. */
export async function runDemo(): Promise<void> {
  const { directory, nodes } = localCluster();
  const [stored, hiddenCopy] = [join(directory, "nodes"), join(directory, "copy")];
  const stopAll = () => Promise.all(nodes.map((node) => node.kill()));
  const startAll = () => Promise.all(nodes.map((node) => node.start()));

  heading("Start three nodes, and found a cluster");
  const token = await found(nodes);
  const connect = () => Client.connect({ hosts: nodes.map((node) => node.address), token, timeoutMs: PATIENCE_MS });
  const client = await connect();
  await untilAllVote(client);
  for (const node of nodes) line(`process ${node.pid} serves on ${node.address}`);

  const vault = client.organization("default").vault("default");
  await loadExample(vault);
  await stopAll();
  cpSync(stored, hiddenCopy, { recursive: true });
  await startAll();

  const { receipt, revokedAt } = await grantAndRevoke(client, vault, nodes);
  const verifierKey = await vault.verifierKey();
  await stopAll();
  await verifyOffline(receipt, verifierKey);

  heading("An administrator rewrites the stored history, to hide that visit");
  rmSync(stored, { recursive: true });
  renameSync(hiddenCopy, stored);
  await startAll();
  line("put back a copy of every node's files from before the grant");
  const administrator = await connect();
  await padHistory(administrator.organization("default").vault("default"), revokedAt);
  await administrator.close();
  await caught("the client's next check", () => vault.check(...QUESTION));
  line(`the receipt still proves the visit: ${verifyReceipt(receipt, verifierKey).outcome}`);

  await client.close();
  await stopAll();
  print("\nDone, and cleaned up. Next: run `tallystick dev`, and in another terminal `tallystick --help`.");
}

async function found([first, ...others]: readonly [LocalNode, ...LocalNode[]]): Promise<string> {
  await first.start();
  const founder = await Client.connect({ hosts: [first.address], timeoutMs: PATIENCE_MS });
  const { token } = await founder.admin.cluster.init();
  await founder.close();
  await Promise.all(others.map((node) => node.start(["--join", first.address])));
  return token;
}

async function untilAllVote(client: Client) {
  for (const deadlineMs = Date.now() + PATIENCE_MS; Date.now() < deadlineMs; await sleep(100)) {
    const status = await client.admin.cluster.status();
    const whole = status.groups.every(({ voters, caughtUp }) => voters.length === 3 && caughtUp.length === 3);
    if (status.settled && whole) return status;
  }
  throw new TallystickError("Timeout", "The three nodes did not form a cluster. The machine may be too busy.");
}

async function loadExample(vault: VaultClient): Promise<void> {
  heading("Load a hospital's rules for reading charts (examples/hospital)");
  await vault.schema.deploy(await readText(join(EXAMPLE, "schema.ipl")));
  const { count } = await importFile(vault, join(EXAMPLE, "relationships.csv"), {});
  line(`deployed the schema and imported ${count} relationships`);
  await ask(vault, ["user:nurse-1", "read", "chart:1041"], true, "works on the ward");
  await ask(vault, ["user:nurse-2", "read", "chart:1041"], false, "works there too, but is barred by the patient");
}

async function grantAndRevoke(client: Client, vault: VaultClient, nodes: readonly LocalNode[]) {
  heading("Grant a visiting consultant access");
  await ask(vault, QUESTION, false, "not yet");
  const granted = await vault.relationships.write(GRANT);
  await ask(vault, QUESTION, true, `granted in block ${granted.height}`);

  heading("Kill the leader, and revoke the access");
  const status = await untilAllVote(client);
  const leaderId = status.groups.find((group) => group.region !== "")?.leader;
  const leader = nodes.find((node) => node.address === status.nodes.find(({ id }) => id === leaderId)?.address);
  if (leader === undefined) throw new TallystickError("Unavailable", "The shard has no leader.");
  line(`SIGKILL to the leader, at ${leader.address}`);
  await leader.kill();
  const killedMs = Date.now();
  const revoked = await vault.relationships.delete(GRANT);
  line(`the other two took the write after ${Date.now() - killedMs} ms`);
  await ask(vault, QUESTION, false, `revoked in block ${revoked.height}`);

  heading("Ask about the past");
  await ask(vault, QUESTION, true, `as of block ${granted.height}`, granted.height);
  const readers = await vault.subjects("read", GRANT.resource, { at: granted.height }).toArray();
  line(`who could read it then: ${readers.sort().join(", ")}`);
  const audit = await vault.audit();
  line(`audit: replayed ${audit.height + 1} blocks, and every root matches`);
  return { receipt: await vault.prove(...QUESTION, { at: granted.height }), revokedAt: revoked.height };
}

async function verifyOffline(receipt: Receipt, verifierKey: string): Promise<void> {
  heading("With every node stopped, an auditor verifies a receipt offline");
  const text = JSON.stringify(receipt);
  const claim = verifyReceipt(text, verifierKey);
  const question = `${claim.subject} ${claim.permission} ${claim.resource}`;
  line(`${text.length} bytes prove: ${question} was ${claim.outcome} at ${claim.time}`);
  await caught("the verifier, once the receipt is edited to say denied", () =>
    verifyReceipt({ ...receipt, allowed: false, outcome: "denied" }, verifierKey),
  );
}

/** Makes the false history as long as the true one, so that more than its length has to give it away. */
async function padHistory(vault: VaultClient, trueHeight: number): Promise<void> {
  let height = 0;
  while (height < trueHeight) {
    const subject = `user:locum-${height}`;
    ({ height } = await vault.relationships.write({ resource: "team:oncology", relation: "member", subject }));
  }
  line(`wrote harmless changes up to block ${height}, and the cluster signed them with the real key`);
}

async function ask(
  vault: VaultClient,
  question: readonly [string, string, string],
  due: boolean,
  why: string,
  at?: number,
) {
  const allowed = await vault.check(...question, { at });
  line(`${question.join(" ").padEnd(30)} ${allowed ? "allowed" : "denied "}  proof verified  (${why})`);
  if (allowed !== due) throw new TallystickError("Internal", "That answer is wrong.");
}

async function caught(what: string, attempt: () => unknown): Promise<void> {
  try {
    await attempt();
  } catch (error) {
    if (!(error instanceof TallystickError && error.kind === "ProofInvalid")) throw error;
    line(`caught by ${what}:`);
    line(`  ${error.kind}: ${error.message}`);
    return;
  }
  throw new TallystickError("Internal", `The forgery got past ${what}.`);
}

function heading(text: string): void {
  print(`\n== ${text}`);
}

function line(text: string): void {
  print(`   ${text}`);
}

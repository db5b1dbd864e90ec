// Runs in a pod. Writes and checks without end, and prints the number of each write that the ledger acknowledged.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "/app/dist/sdk/index.js";

const { TALLYSTICK_HOST, TALLYSTICK_TOKEN, TALLYSTICK_CA } = process.env;
const client = await Client.connect({
  hosts: [TALLYSTICK_HOST],
  token: TALLYSTICK_TOKEN,
  tls: { ca: readFileSync(TALLYSTICK_CA) },
  timeoutMs: 5_000,
});
const vault = client.organization("default").vault("default");

for (let number = Date.now(); ; number += 1) {
  try {
    await vault.relationships.write({ resource: `document:${number}`, relation: "viewer", subject: "user:writer" });
    console.log(`acknowledged ${number}`);
    if (!(await vault.check("user:writer", "view", `document:${number}`))) console.log(`wrong: ${number} was denied`);
  } catch (error) {
    console.log(`${error.retriable ? "unanswered" : "wrong"}: ${error.kind} ${error.message}`);
  }
  await sleep(200);
}

import { readFile } from "node:fs/promises";
import type { AddressInfo } from "node:net";
import { Client } from "tallystick";
import { createApp } from "./app.js";

const { TALLYSTICK_HOST = "127.0.0.1:50051", TALLYSTICK_TOKEN, PORT = "3000" } = process.env;

const client = await Client.connect({ hosts: TALLYSTICK_HOST.split(","), token: TALLYSTICK_TOKEN });
const vault = client.organization("default").vault("default");
await vault.schema.deploy(await readFile("examples/web-app/schema.ipl", "utf8"));

const server = createApp(vault).listen(Number(PORT), "127.0.0.1", (error) => {
  if (error) throw error;
  console.log(`listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
process.once("SIGTERM", () => server.close(() => void client.close()));

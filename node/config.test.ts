import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { resolveFlags, storeFlags } from "./config.js";

let data;
beforeEach(() => {
  data = mkdtempSync(join(tmpdir(), "tallystick-flags-"));
});
afterEach(() => rmSync(data, { recursive: true }));

test("a restart needs no flags, a later flag wins, and empty text clears one", () => {
  const first = {
    listen: "0.0.0.0:1",
    insecure: true,
    keys: "keys",
    autoPromote: false,
    http: "[::1]:2",
    region: "eu",
  };
  storeFlags(data, resolveFlags(data, first));
  expect(resolveFlags(data, {})).toEqual({ ...first, keys: resolve("keys") });
  expect(resolveFlags(data, { certs: "/certs", http: "", autoPromote: true })).toEqual({
    listen: "0.0.0.0:1",
    certs: "/certs",
    keys: resolve("keys"),
    autoPromote: true,
    region: "eu",
  });
});

test("the region never changes, and dev does not open a node that needs tokens", () => {
  storeFlags(data, resolveFlags(data, { listen: "localhost:1", dev: false }));
  expect(() => resolveFlags(data, { region: "eu" })).toThrow("cannot change");
  expect(() => resolveFlags(data, { dev: true })).toThrow("needs tokens");
});

test.each([
  [{}, "--listen"],
  [{ listen: "50051" }, "HOST:PORT"],
  [{ listen: "127.0.0.1:70000" }, "HOST:PORT"],
  [{ listen: ":1" }, "--insecure"],
  [{ listen: "[::]:1" }, "--insecure"],
  [{ listen: "127.0.0.1.example:1" }, "--insecure"],
  [{ listen: "127.0.0.1:1", http: "0.0.0.0:2" }, "--http"],
  [{ listen: "127.0.0.1:1", advertise: "0.0.0.0:1" }, "--advertise"],
  [{ listen: "127.0.0.1:1", join: ["seed"] }, "--join"],
  [{ listen: "127.0.0.1:1", region: "EU West" }, "region"],
  [{ listen: "127.0.0.1:1", certs: "c", insecure: true }, "exclude"],
])("%j is refused", (flags, message) => {
  expect(() => resolveFlags(data, flags)).toThrow(message);
});

test("flags that an editor on Windows has saved again are the same flags", () => {
  const text = '\uFEFF{\r\n  "format": 1,\r\n  "listen": "127.0.0.1:1"\r\n}\r\n';
  for (const encoding of ["utf8", "utf16le"] as const) {
    writeFileSync(join(data, "flags.json"), text, encoding);
    expect(resolveFlags(data, {})).toEqual({ listen: "127.0.0.1:1", region: "default" });
  }
});

test("flags from a newer release, and damaged ones, are refused", () => {
  writeFileSync(join(data, "flags.json"), '{"format":2}');
  expect(() => resolveFlags(data, {})).toThrow("newer release");
  writeFileSync(join(data, "flags.json"), '{"format":1,"listen":');
  expect(() => resolveFlags(data, {})).toThrow("damaged");
});

import { describe, expect, it } from "vitest";
import type { KubeApi } from "../kube/api.js";
import { testBackup, testCluster, testRegion } from "../resources/resources.fixture.js";
import { addressOf, partUrl } from "./location.js";
import { resolveRestore } from "./restore-source.js";
import { planSchedule } from "./schedule.js";

describe("the schedule", () => {
  const at = (time: string, backups = [testBackup("")].slice(1), schedule = "0 3 * * *") =>
    planSchedule(testCluster(), { schedule, keep: 2 }, backups, Date.parse(time));

  it("makes nothing before the first time after the cluster was created", () => {
    expect(at("2026-01-01T02:00:00Z")).toEqual({
      create: undefined,
      expired: [],
      nextAtMs: Date.parse("2026-01-01T03:00:00Z"),
    });
  });

  it("makes one backup for a time, and one for any number of missed times", () => {
    const made = [testBackup("ledger-20260101-0300", "Complete")];
    expect(at("2026-01-01T03:00:01Z").create).toBe("ledger-20260101-0300");
    expect(at("2026-01-01T09:00:00Z", made).create).toBeUndefined();
    expect(at("2026-03-05T09:00:00Z", made).create).toBe("ledger-20260305-0300");
  });

  it("starts none while one runs", () => {
    expect(at("2026-01-02T04:00:00Z", [testBackup("ledger-20260101-0300")]).create).toBeUndefined();
  });

  it("never lets failed backups push out complete ones", () => {
    const states = ["Complete", "Complete", "Complete", "Failed", "Failed", "Failed", "Failed"] as const;
    const backups = states.map((state, day) => testBackup(`day-${day}`, state));
    expect(at("2026-01-09T00:00:00Z", backups).expired.map(({ metadata }) => metadata.name)).toEqual([
      "day-0",
      "day-3",
    ]);
  });

  it.each(["@daily", "@weekly", "*/15 0-23/2 1,15 * MON-FRI", "59 23 31 12 7", "0 0 29 2 *"])(
    "reads %s",
    (schedule) => {
      expect(at("2029-06-01T00:00:30Z", [], schedule).create).toMatch(/^ledger-202\d{5}-\d{4}$/);
    },
  );
});

describe("a part's URL", () => {
  it("holds the destination and the backup's name", () => {
    const region = testRegion({ backup: { s3: { bucket: "ledger-eu", prefix: "/a/", endpoint: "http://s3:9000" } } });
    const url = partUrl(testBackup("nightly"), "ledger", region)!;
    expect(addressOf([{ name: "eu", url }])).toEqual({
      name: "nightly-0123abcd",
      location: { eu: "s3://ledger-eu/a/apps/ledger?endpoint=http%3A%2F%2Fs3%3A9000" },
    });
  });

  it("is under the mount for a claim, and absent without a destination", () => {
    const region = testRegion({ backup: { persistentVolumeClaim: { claimName: "shelf" } } });
    expect(partUrl(testBackup("b"), "ledger", region)).toBe("/backups/apps/ledger/b-0123abcd");
    expect(partUrl(testBackup("b"), "ledger", testRegion())).toBeUndefined();
  });
});

describe("restoreFrom", () => {
  const resolve = (restoreFrom: object, backup?: object) =>
    resolveRestore({ get: async () => backup } as Pick<KubeApi, "get">, testCluster({ restoreFrom }));

  it("needs no LedgerBackup when given URLs and keys", async () => {
    expect(await resolve({ urls: { eu: "s3://b/p/one/" }, keySecrets: { eu: "keys" } })).toEqual({
      name: "one",
      location: { eu: "s3://b/p" },
      keySecrets: new Map([["eu", "keys"]]),
    });
  });

  it.each([
    [{ backup: "b" }, undefined, "does not exist"],
    [{ backup: "b" }, testBackup("b", "Failed"), "is not complete"],
    [{ urls: { eu: "/b/one", us: "/b/two" } }, undefined, "the same backup"],
    [{ urls: { us: "/b/one" } }, undefined, "Add the backup's region us"],
    [{ urls: { eu: "/b/one" }, keySecrets: {} }, undefined, "master keys of eu"],
  ])("refuses %j", async (restoreFrom, backup, message) => {
    await expect(resolve(restoreFrom, backup)).rejects.toThrow(message);
  });
});

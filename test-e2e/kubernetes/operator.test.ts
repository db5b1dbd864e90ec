import { afterAll, afterEach, beforeAll, beforeEach, describe } from "vitest";
import { installBucket, installOperator, killOperator } from "./installation.js";
import { diagnose } from "./kubectl.js";
import { choosePlatform } from "./platform.js";
import { backups, restoration } from "./scenarios/backups.js";
import { certificates } from "./scenarios/certificates.js";
import { disruptions } from "./scenarios/disruptions.js";
import { founding } from "./scenarios/founding.js";
import { membership } from "./scenarios/membership.js";
import { monitoring } from "./scenarios/monitoring.js";
import { deletion, removal } from "./scenarios/removal.js";
import { specChanges } from "./scenarios/spec-changes.js";
import { validation } from "./scenarios/validation.js";

/** `keep` leaves the cluster up; `reuse` runs against one that was kept; `reload` also gives it a new image. */
const mode = process.env.E2E_CLUSTER;
const platform = await choosePlatform();
let failed = false;

beforeAll(async () => {
  if (mode === "reuse") return;
  if (mode !== "reload") await platform.up();
  await platform.buildImage();
  await platform.loadImage();
  await installOperator();
  await (mode === "reload" ? killOperator() : installBucket());
});

afterAll(async () => {
  if (!mode) await platform.down();
});

// The scenarios share one ledger, so after a failure the rest would only wait out their time limits.
beforeEach(({ skip }) => skip(failed, "an earlier scenario failed"));

afterEach(async ({ task }) => {
  if (task.result?.state !== "fail") return;
  failed = true;
  console.error(await diagnose());
});

describe(`on ${platform.name}`, () => {
  describe("founding", founding);
  describe("validation", validation);
  describe("membership", membership);
  describe("spec changes", specChanges);
  describe("disruptions", () => disruptions(platform));
  describe("backups", backups);
  describe("monitoring", monitoring);
  describe("deletion", deletion);
  describe("restoration", restoration);
  describe("certificates", certificates);
  describe("removal", removal);
});

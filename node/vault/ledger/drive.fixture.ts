import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { TallystickError } from "../../../core/errors.js";
import { formatRelationship } from "../../../core/schema/reference.js";
import { Decision } from "../../../proto/generated/tallystick/v1/vault.js";
import { relationshipFromWire } from "../../../proto/relationships.js";
import { type LedgerOptions, type RequestOf, TestLedger } from "./ledger.fixture.js";

export const DRIVE = `
type group {
  relation member: user | group#member
}
type folder {
  relation viewer: user | group#member
  permission view = viewer
}
type document {
  relation parent: folder
  relation owner: user
  relation viewer: user | user:* | group#member
  relation guest: user with office_hours
  relation banned: user
  permission edit = owner
  permission view = (owner | viewer | guest | parent.view) - banned
}
condition office_hours(hour: int, opens: int) { hour >= opens && hour < 17 }
`;

/** A path in a directory that lasts as long as the test. */
function temporaryPath(): string {
  const directory = mkdtempSync(join(tmpdir(), "tallystick-ledger-"));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return join(directory, "shard.db");
}

/** A vault in a SQLite file, closed when the test ends. */
export function openVault(options: LedgerOptions = {}): TestLedger {
  const ledger = new TestLedger({ ...options, path: options.path ?? temporaryPath() });
  onTestFinished(() => void ledger.database.close());
  return ledger;
}

/** The schema is at height 1, and any relationships at height 2. */
export function driveVault(...relationships: string[]): TestLedger {
  const ledger = openVault();
  ledger.deploy(DRIVE);
  ledger.write(...relationships);
  return ledger;
}

/** `question` is `subject permission resource`. */
export function allows(ledger: TestLedger, question: string, more: RequestOf<"check"> = {}): boolean {
  return ledger.call("check", { ...questionOf(question), ...more }).decision === Decision.DECISION_ALLOWED;
}

export function questionOf(text: string) {
  const [subject = "", permission = "", resource = ""] = text.split(" ");
  return { subject, permission, resource };
}

export function allPages<Page extends { cursor: string }>(read: (cursor: string) => Page): Page[] {
  const pages = [read("")];
  for (let last = pages[0]!; last.cursor !== ""; pages.push(last)) last = read(last.cursor);
  return pages;
}

/** Sorted lines such as `document:readme#viewer@user:alice`. */
export function stored(ledger: TestLedger, request: RequestOf<"readRelationships"> = {}): string[] {
  return allPages((cursor) => ledger.call("readRelationships", { ...request, page: { ...request.page, cursor } }))
    .flatMap((page) => page.relationships.map((row) => formatRelationship(relationshipFromWire(row))))
    .sort();
}

/** `Kind: message` of what the action throws. */
export function refusal(action: () => unknown): string {
  try {
    action();
  } catch (error) {
    if (error instanceof TallystickError) return `${error.kind}: ${error.message}`;
    throw error;
  }
  return "not refused";
}

export function numbered<Item>(count: number, make: (index: number) => Item): Item[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

export function rowCount(ledger: TestLedger, table: string): number {
  return ledger.database.prepare(`SELECT count(*) FROM ${table}`).pluck().get() as number;
}

import { invalid, TallystickError } from "../../core/errors.js";
import type { Context } from "../../core/relationship.js";
import { SchemaError } from "../../core/schema/problems.js";
import type * as wire from "../../proto/generated/tallystick/v1/vault.js";
import type { CallOptions } from "../options.js";
import { text, wholeNumber } from "../validation.js";
import { methods, type VaultLink } from "./link.js";
import { Listing } from "./listing.js";
import type {
  AccessChange,
  Deployment,
  DeployOptions,
  SchemaDiff,
  SchemaValidation,
  SchemaVersion,
  ShowSchemaOptions,
} from "./types.js";
import { atToWire, contextToWire, verdictOf } from "./wire.js";

/** A vault's schema and its earlier versions. */
export class Schemas {
  readonly #link: VaultLink;

  constructor(link: VaultLink) {
    this.#link = link;
  }

  /** Refused if stored relationships would no longer fit, unless forced. */
  async deploy(schema: string, options: DeployOptions = {}): Promise<Deployment> {
    const request = { schema: text("schema", schema), force: options.force === true };
    return this.#link.change(methods.deploySchema, request, options);
  }

  /** Deploys an earlier version again: by default, the one before the active one. */
  async rollback(version?: number, options: DeployOptions = {}): Promise<Deployment> {
    const request = { version: versionToWire(version), force: options.force === true };
    return this.#link.change(methods.rollbackSchema, request, options);
  }

  /** Looks at the text alone, in this process. `diff` tells what it would do to the vault. */
  async validate(schema: string): Promise<SchemaValidation> {
    // The readers of other schema languages are large, and most applications never need them.
    const { compileSchema } = await import("../../core/schema/compile.js");
    try {
      compileSchema(text("schema", schema));
      return { valid: true, errors: [] };
    } catch (error) {
      if (!(error instanceof SchemaError)) throw error;
      return { valid: false, errors: [...error.problems] };
    }
  }

  async show(options: ShowSchemaOptions = {}): Promise<SchemaVersion & { text: string }> {
    const request = { version: versionToWire(options.version), at: atToWire(options.at) };
    const { version, schema } = await this.#link.ask(methods.getSchema, request, options);
    if (version === undefined) throw new TallystickError("Internal", "The node did not name the schema's version.");
    return { ...versionOf(version), text: schema };
  }

  /** Oldest first. */
  async history(options: CallOptions = {}): Promise<SchemaVersion[]> {
    const versions: SchemaVersion[] = [];
    let cursor = "";
    do {
      const page = await this.#link.ask(methods.listSchemaVersions, { page: { limit: 0, cursor } }, options);
      versions.push(...page.versions.map(versionOf));
      cursor = page.cursor;
    } while (cursor !== "");
    return versions;
  }

  async diff(schema: string, options: CallOptions = {}): Promise<SchemaDiff> {
    const request = { schema: text("schema", schema) };
    const { changes, stranded, version } = await this.#link.ask(methods.diffSchema, request, {
      ...options,
      patient: true,
    });
    return { changes, breaking: changes.some((change) => change.breaking), stranded, version };
  }

  /** Who would gain or lose which access under this schema. */
  impact(schema: string, options: CallOptions & { context?: Context | undefined } = {}): Listing<AccessChange> {
    const link = this.#link;
    return new Listing(async function* () {
      const query = { schema: text("schema", schema), context: contextToWire(options.context) };
      let cursor = "";
      do {
        const page = await link.ask(
          methods.schemaImpact,
          { ...query, page: { limit: 0, cursor } },
          { ...options, patient: true },
        );
        yield page.changes.map((change) => ({
          ...change,
          before: verdictOf(change.before),
          after: verdictOf(change.after),
        }));
        cursor = page.cursor;
      } while (cursor !== "");
    });
  }
}

function versionToWire(version: number | undefined): number {
  if (version === 0) throw invalid("Schema versions count from 1.");
  return version === undefined ? 0 : wholeNumber("version", version);
}

function versionOf({ version, height, timeMs, actor, restores }: wire.SchemaVersion): SchemaVersion {
  return { version, height, time: new Date(timeMs), actor, ...(restores > 0 && { restores }) };
}

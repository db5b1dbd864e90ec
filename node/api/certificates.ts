import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { createSecureContext } from "node:tls";
import type { Logger } from "pino";
import { messageOf, TallystickError } from "../../core/errors.js";
import { decodeText } from "../../core/files/text.js";
import { type CertificateIdentity, identityOf } from "../../core/pki/identity.js";

const RELOAD_INTERVAL_MS = 2000;

/** PEM, in the shape that `node:tls` takes. */
export interface TlsFiles {
  ca: string;
  cert: string;
  key: string;
}

/** From the alternative names as Node prints them. It escapes commas inside a name, so splitting is safe. */
export function identityOfNames(subjectAltName: string | undefined): CertificateIdentity | undefined {
  const names = subjectAltName?.split(", ") ?? [];
  return identityOf(names.filter((name) => name.startsWith("URI:")).map((name) => name.slice("URI:".length)));
}

/** A `--certs` directory. Contents are polled, since Kubernetes swaps a mounted Secret without touching its files. */
export class NodeCertificates {
  #files: TlsFiles;
  readonly #listeners = new Set<(files: TlsFiles) => void>();
  readonly #timer: NodeJS.Timeout;

  private constructor(directory: string, region: string, files: TlsFiles, logger: Logger) {
    this.#files = files;
    let lastProblem = "";
    const reload = async () => {
      try {
        const next = await readFiles(directory);
        if (JSON.stringify(next) === JSON.stringify(this.#files)) return;
        validate(next, directory, region);
        this.#files = next;
        lastProblem = "";
        for (const listener of this.#listeners) listener(next);
        logger.info({ expires: new Date(this.expiryMs) }, "certificates reloaded");
      } catch (error) {
        if (messageOf(error) !== lastProblem) logger.warn({ reason: messageOf(error) }, "keeping the old certificates");
        lastProblem = messageOf(error);
      }
    };
    this.#timer = setInterval(reload, RELOAD_INTERVAL_MS).unref();
  }

  static async load(directory: string, region: string, logger: Logger): Promise<NodeCertificates> {
    const files = await readFiles(directory);
    validate(files, directory, region);
    return new NodeCertificates(directory, region, files, logger);
  }

  get files(): TlsFiles {
    return this.#files;
  }

  get expiryMs(): number {
    return Date.parse(new X509Certificate(this.#files.cert).validTo);
  }

  onChange(listener: (files: TlsFiles) => void): void {
    this.#listeners.add(listener);
  }

  close(): void {
    clearInterval(this.#timer);
  }
}

async function readFiles(directory: string): Promise<TlsFiles> {
  const read = async (name: string) => {
    const path = join(directory, name);
    const bytes = await readFile(path).catch((error: NodeJS.ErrnoException) => {
      throw problem(`Cannot read ${path} (${error.code}). --certs needs ca.crt, tls.crt and tls.key`);
    });
    const text = decodeText(bytes, path);
    if (!text.includes("-----BEGIN ")) throw problem(`${path} cannot be used: it is empty, or is not in PEM format`);
    return text;
  };
  return { ca: await read("ca.crt"), cert: await read("tls.crt"), key: await read("tls.key") };
}

function validate(files: TlsFiles, directory: string, region: string): void {
  let certificate: X509Certificate;
  try {
    certificate = new X509Certificate(files.cert);
    new X509Certificate(files.ca);
    if (!certificate.checkPrivateKey(createPrivateKey(files.key))) throw new Error("tls.key is not the key of tls.crt");
    createSecureContext(files);
  } catch (error) {
    throw problem(`The certificates in ${directory} cannot be used: ${messageOf(error)}`);
  }
  const path = join(directory, "tls.crt");
  const identity = identityOfNames(certificate.subjectAltName);
  if (identity?.kind !== "node") throw problem(`${path} lacks the URI name tallystick://region/${region}`);
  if (identity.region !== region) {
    throw problem(`${path} is for the region ${identity.region}, and this node's --region is ${region}`);
  }
  if (Date.parse(certificate.validTo) < Date.now()) throw problem(`${path} expired on ${certificate.validTo}`);
}

function problem(message: string): TallystickError {
  return new TallystickError("InvalidArgument", `${message}. See \`tallystick certs --help\`.`);
}

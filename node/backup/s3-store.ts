import { Readable } from "node:stream";
import { DeleteObjectCommand, GetObjectCommand, paginateListObjectsV2, S3Client } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { messageOf, TallystickError } from "../../core/errors.js";
import type { S3Location, Store } from "./store.js";

/** S3 takes 10,000 parts, so a file may have 156 GiB. */
const PART_BYTES = 16 * 1024 * 1024;
const PARTS_IN_FLIGHT = 2;
const CONNECT_TIMEOUT_MS = 10_000;
const SILENCE_TIMEOUT_MS = 120_000;

/** Credentials come from the AWS client's own chain: environment, profile, web identity or instance role. */
export class S3Store implements Store {
  readonly #location: S3Location;
  readonly #client: S3Client;

  constructor(location: S3Location) {
    const { env } = process;
    const isCompatibleStore = Boolean(location.endpoint ?? env.AWS_ENDPOINT_URL_S3 ?? env.AWS_ENDPOINT_URL);
    // The client would print a notice about future releases of its own into the node's structured log.
    env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
    this.#location = location;
    this.#client = new S3Client({
      // Other stores seldom have regions, but every request must be signed for one.
      region:
        location.region ?? env.AWS_REGION ?? env.AWS_DEFAULT_REGION ?? (isCompatibleStore ? "us-east-1" : undefined),
      endpoint: location.endpoint,
      forcePathStyle: isCompatibleStore,
      // Many stores lack the newer checksums, and every byte is authenticated and read back anyway.
      requestChecksumCalculation: "WHEN_REQUIRED",
      responseChecksumValidation: "WHEN_REQUIRED",
      requestHandler: { connectionTimeout: CONNECT_TIMEOUT_MS, socketTimeout: SILENCE_TIMEOUT_MS },
    });
  }

  async write(path: readonly string[], chunks: AsyncIterable<Uint8Array>): Promise<void> {
    const params = { ...this.#object(path), Body: Readable.from(chunks, { objectMode: false }) };
    try {
      await new Upload({ client: this.#client, params, partSize: PART_BYTES, queueSize: PARTS_IN_FLIGHT }).done();
    } catch (error) {
      params.Body.destroy();
      throw this.#explain("write to", error);
    }
  }

  async *read(path: readonly string[]): AsyncIterable<Uint8Array> {
    try {
      const { Body } = await this.#client.send(new GetObjectCommand(this.#object(path)));
      yield* Body as Readable;
    } catch (error) {
      if (!(error instanceof Error && error.name === "NoSuchKey")) throw this.#explain("read", error);
      throw new TallystickError("NotFound", `s3://${this.#location.bucket}/${this.#object(path).Key} is missing.`);
    }
  }

  async children(path: readonly string[]): Promise<string[]> {
    const { Bucket, Key: Prefix } = this.#object([...path, ""]);
    const keys: (string | undefined)[] = [];
    try {
      for await (const page of paginateListObjectsV2({ client: this.#client }, { Bucket, Prefix, Delimiter: "/" })) {
        keys.push(...(page.CommonPrefixes ?? []).map((folder) => folder.Prefix?.replace(/\/$/, "")));
        keys.push(...(page.Contents ?? []).map((file) => file.Key));
      }
    } catch (error) {
      throw this.#explain("list", error);
    }
    return [...new Set(keys.flatMap((key) => key?.slice(Prefix.length) || []))];
  }

  async remove(path: readonly string[]): Promise<void> {
    await this.#client.send(new DeleteObjectCommand(this.#object(path))).catch((error) => {
      throw this.#explain("delete from", error);
    });
  }

  close(): void {
    this.#client.destroy();
  }

  #object(path: readonly string[]): { Bucket: string; Key: string } {
    return { Bucket: this.#location.bucket, Key: [...this.#location.prefix, ...path].join("/") };
  }

  #explain(action: string, cause: unknown): TallystickError {
    if (cause instanceof TallystickError) return cause;
    const { name, $metadata } = cause as { name?: string; $metadata?: { httpStatusCode?: number } };
    const status = $metadata?.httpStatusCode ?? 0;
    const isMisconfigured = (status >= 300 && status < 500) || name === "CredentialsProviderError";
    return new TallystickError(
      isMisconfigured ? "InvalidArgument" : "Unavailable",
      `Cannot ${action} the bucket ${this.#location.bucket} (${name}: ${messageOf(cause)}). ` +
        "Check its name, region and endpoint, and the AWS credentials of the node.",
      { cause },
    );
  }
}

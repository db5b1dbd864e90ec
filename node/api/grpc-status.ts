import { Metadata, type StatusObject, status } from "@grpc/grpc-js";
import type { ErrorKind } from "../../core/errors.js";
import { Failure } from "../../proto/generated/tallystick/v1/common.js";

/** A trailer that is too large resets the stream, and the caller learns nothing. */
const MAX_TRAILER_MESSAGE_LENGTH = 1000;

const STATUS_OF: Record<ErrorKind | "NotLeader", status> = {
  Unauthorized: status.UNAUTHENTICATED,
  Forbidden: status.PERMISSION_DENIED,
  NotFound: status.NOT_FOUND,
  InvalidArgument: status.INVALID_ARGUMENT,
  SchemaViolation: status.FAILED_PRECONDITION,
  Conflict: status.ABORTED,
  RateLimited: status.RESOURCE_EXHAUSTED,
  Unavailable: status.UNAVAILABLE,
  NotLeader: status.UNAVAILABLE,
  Timeout: status.DEADLINE_EXCEEDED,
  LimitExceeded: status.OUT_OF_RANGE,
  ProofInvalid: status.DATA_LOSS,
  Internal: status.INTERNAL,
};

export function statusOfFailure(failure: Failure): StatusObject {
  const message = Buffer.from(failure.message.slice(0, MAX_TRAILER_MESSAGE_LENGTH)).toString();
  const metadata = new Metadata();
  metadata.set("tallystick-failure-bin", Buffer.from(Failure.encode({ ...failure, message }).finish()));
  return { code: STATUS_OF[failure.kind as ErrorKind], details: message, metadata };
}

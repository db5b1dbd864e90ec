import { expect, test, vi } from "vitest";
import { TallystickError } from "../../core/errors.js";
import { NotLeaderError } from "../cluster/group.js";
import { patientBarrier } from "./barrier.js";

test("an election is waited out, and any other failure is not", async () => {
  const readBarrier = vi.fn().mockRejectedValueOnce(new NotLeaderError(undefined)).mockResolvedValueOnce(undefined);
  await patientBarrier({ readBarrier });
  expect(readBarrier).toHaveBeenCalledTimes(2);
  readBarrier.mockRejectedValueOnce(new TallystickError("Unavailable", "The replica is far behind."));
  await expect(patientBarrier({ readBarrier })).rejects.toThrow("far behind");
});

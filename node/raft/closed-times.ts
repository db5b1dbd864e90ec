import { MAX_CLOCK_DRIFT } from "./settings.js";

const MAX_WAITING = 64;

/** Tracks how stale a replica can be. All times are on its own monotonic clock, so no two clocks need agree. */
export class ClosedTimes {
  private appliedAtMs = Number.NEGATIVE_INFINITY;
  private waiting: { atMs: number; index: number }[] = [];

  /** Whatever was committed before `atMs` lies at or before `index`. */
  close(atMs: number, index: number): void {
    if (this.waiting.length === MAX_WAITING) this.waiting.shift();
    this.waiting.push({ atMs, index });
  }

  applied(appliedIndex: number): void {
    while (this.waiting[0] && this.waiting[0].index <= appliedIndex) {
      this.appliedAtMs = Math.max(this.appliedAtMs, this.waiting[0].atMs);
      this.waiting.shift();
    }
  }

  /** For when the machine may go back to an earlier state. */
  forget(): void {
    this.appliedAtMs = Number.NEGATIVE_INFINITY;
  }

  stalenessMs(nowMs: number): number {
    return (nowMs - this.appliedAtMs) / (1 - MAX_CLOCK_DRIFT);
  }
}

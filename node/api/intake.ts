const TURN_MS = 10;

/** Does a little work, and tells whether there is more. It must not throw. */
type Step = () => boolean;

/**
 * Starts the calls of all sessions in rotation, for a bounded time in each turn of the event loop. Refusing a call
 * costs far more than sending it, so a small batch could otherwise hold up every heartbeat and every other client.
 */
export class Intake {
  readonly #waiting: Step[] = [];
  #spentMs = 0;
  #scheduled = false;

  /** Begins at once, unless this turn's time is used up. */
  add(step: Step): void {
    this.#waiting.push(step);
    this.#work();
  }

  #work(): void {
    if (!this.#scheduled) {
      this.#scheduled = true;
      setImmediate(() => {
        this.#scheduled = false;
        this.#spentMs = 0;
        if (this.#waiting.length > 0) this.#work();
      });
    }
    const startMs = performance.now() - this.#spentMs;
    while (this.#spentMs < TURN_MS && this.#waiting.length > 0) {
      const step = this.#waiting.shift() as Step;
      if (step()) this.#waiting.push(step);
      this.#spentMs = performance.now() - startMs;
    }
  }
}

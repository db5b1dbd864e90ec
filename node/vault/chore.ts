const LONGEST_PAUSE_MS = 5 * 60_000;

/** Background work that is repeated, with growing pauses, for as long as it is needed. An idle one has no timer. */
export class Chore {
  readonly #needed: () => boolean;
  readonly #work: () => Promise<void>;
  readonly #pauseMs: number;
  #attempts = 0;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  /** `work` reports its own failures; one only leads to another attempt. */
  constructor(options: { needed(): boolean; work(): Promise<void>; pauseMs: number }) {
    this.#needed = options.needed;
    this.#work = options.work;
    this.#pauseMs = options.pauseMs;
  }

  /** Cheap enough to call whenever the need may have arisen. */
  check(): void {
    if (this.#timer !== undefined || this.#stopped || !this.#needed()) return;
    this.#timer = setTimeout(() => this.#attempt(), Math.min(LONGEST_PAUSE_MS, this.#pauseMs * 2 ** this.#attempts));
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #attempt(): Promise<void> {
    try {
      if (this.#needed()) await this.#work();
      this.#attempts = 0;
    } catch {
      this.#attempts += 1;
    }
    this.#timer = undefined;
    this.check();
  }
}

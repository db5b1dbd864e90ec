interface Waiter {
  height: number;
  settle(woken: boolean): void;
}

/** Reads that wait for a vault's next block, such as a watch. A vault that nobody waits for costs nothing. */
export class BlockWaiters {
  readonly #waiters = new Map<string, Set<Waiter>>();

  /** True when the read should be tried again; false when the time ran out first. */
  wait(vaultId: string, height: number, waitMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      const waiters = this.#waiters.get(vaultId) ?? new Set();
      const waiter: Waiter = {
        height,
        settle: (woken) => {
          clearTimeout(timer);
          waiters.delete(waiter);
          if (waiters.size === 0) this.#waiters.delete(vaultId);
          resolve(woken);
        },
      };
      const timer = setTimeout(waiter.settle, waitMs, false);
      this.#waiters.set(vaultId, waiters.add(waiter));
    });
  }

  reached(vaultId: string, height: number): void {
    for (const waiter of this.#waiters.get(vaultId) ?? []) {
      if (waiter.height <= height) waiter.settle(true);
    }
  }

  /** For when something else may have changed a read's answer: the leader, a token, or the whole file. */
  wakeAll(): void {
    for (const vaultId of this.#waiters.keys()) this.reached(vaultId, Infinity);
  }
}

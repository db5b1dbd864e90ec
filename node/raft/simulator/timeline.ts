interface Event {
  atMs: number;
  run(): void;
}

/** Simulated time: a heap of what is to happen. */
export class Timeline {
  nowMs = 0;
  private readonly heap: Event[] = [];

  after(delayMs: number, run: () => void): void {
    const { heap } = this;
    const event = { atMs: this.nowMs + delayMs, run };
    let at = heap.length;
    while (at > 0) {
      const parent = heap[(at - 1) >> 1] as Event;
      if (parent.atMs <= event.atMs) break;
      heap[at] = parent;
      at = (at - 1) >> 1;
    }
    heap[at] = event;
  }

  /** Moves to the next event and runs it. */
  step(): void {
    const { heap } = this;
    const first = heap[0];
    const last = heap.pop();
    if (!first || !last) throw new Error("nothing is left to happen");
    if (heap.length > 0) this.sink(last);
    this.nowMs = first.atMs;
    first.run();
  }

  private sink(event: Event): void {
    const { heap } = this;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && (heap[child + 1] as Event).atMs < (heap[child] as Event).atMs) child++;
      const earliest = heap[child] as Event;
      if (earliest.atMs >= event.atMs) break;
      heap[at] = earliest;
      at = child;
    }
    heap[at] = event;
  }
}

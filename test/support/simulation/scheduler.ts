/** Virtual time. One thing happens at a time, and the seed alone decides which. */
import { setTimeout } from 'node:timers/promises';
import { isReallyWorking } from './real-work.js';

const turn = () => new Promise(setImmediate);

export class Scheduler {
  /** Counts what has happened, to order things within a millisecond. */
  step = 0;
  /** Latest first. */
  readonly #queue: { at: number; run: () => void }[] = [];
  /** Each says whether its process is in real I/O, such as DuckDB. Time stands still until it is back. */
  readonly busy = new Set<() => boolean>();

  /** Says that a busy process may be back. */
  nudge = () => {};

  constructor(public time: number) {}

  after(ms: number, run: () => void) {
    const at = this.time + Math.ceil(ms);
    this.nudge();
    this.#queue.splice(this.#queue.findLastIndex((event) => event.at > at) + 1, 0, { at, run });
  }

  sleep(ms: number) {
    return new Promise<void>((resolve) => this.after(ms, resolve));
  }

  /** Runs `script`, and then whatever it left running. */
  async run<T>(script: () => Promise<T>): Promise<T> {
    let isDone = false;
    const result = script().finally(() => {
      isDone = true;
    });
    result.catch(() => {});
    for (;;) {
      await turn();
      while ([...this.busy].some((isBusy) => isBusy())) {
        await new Promise<void>((resolve) => {
          this.nudge = resolve;
        });
        await turn();
      }
      if (isReallyWorking()) {
        await setTimeout(1);
        continue;
      }
      const event = this.#queue.pop();
      if (!event) break;
      this.time = event.at;
      this.step++;
      event.run();
    }
    if (!isDone) throw new Error('The simulation is stuck: its script waits for something that will never happen.');
    return result;
  }
}

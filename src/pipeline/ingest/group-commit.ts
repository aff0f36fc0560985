import type { Send, SendResult } from './direct.js';

interface Waiting {
  readonly records: readonly unknown[];
  readonly resolve: (result: SendResult) => void;
  readonly reject: (error: unknown) => void;
}

const RECORDS_PER_COMMIT = 20_000;

/** Lets one process's concurrent requests share commits, in place of racing each other for the next one. */
export class GroupCommitter {
  readonly #waiting = new Map<string, Waiting[]>();
  readonly #running = new Set<Promise<unknown>>();

  constructor(private readonly commit: Send) {}

  send(source: string, records: readonly unknown[]): Promise<SendResult> {
    return new Promise((resolve, reject) => {
      const queue = this.#waiting.get(source);
      if (queue) queue.push({ records, resolve, reject });
      else void this.#drain(source, [{ records, resolve, reject }]);
    });
  }

  /** Resolves once the commits now under way are applied. Any that start later have a later known time. */
  async settled(): Promise<void> {
    if (this.#running.size > 0) await Promise.allSettled(this.#running);
  }

  async #drain(source: string, queue: Waiting[]): Promise<void> {
    this.#waiting.set(source, queue);
    while (queue.length > 0) {
      const group: Waiting[] = [];
      for (let size = 0; queue.length > 0 && size < RECORDS_PER_COMMIT; size += group.at(-1)!.records.length)
        group.push(queue.shift()!);
      const running = this.commit(
        source,
        group.flatMap(({ records }) => records),
      );
      this.#running.add(running);
      try {
        answer(group, await running);
      } catch (error) {
        for (const { reject } of group) reject(error);
      }
      this.#running.delete(running);
    }
    this.#waiting.delete(source);
  }
}

function answer(group: readonly Waiting[], result: SendResult): void {
  let start = 0;
  for (const { records, resolve } of group) {
    const rejected = result.rejected
      .filter(({ index }) => index >= start && index < start + records.length)
      .map(({ index, reason }) => ({ index: index - start, reason }));
    resolve({ accepted: records.length - rejected.length, rejected });
    start += records.length;
  }
}

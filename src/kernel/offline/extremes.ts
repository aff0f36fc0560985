/** Aggregations that pick entries: the greatest or least, by value or by their place in time. */
import type { Accumulator, Schedule } from './membership.js';

/**
 * For each probe, the entry with the greatest priority, or -1. The priority is `sign` times the value, or times
 * the entry's place. It is a heap from which an entry is dropped only once it has left and reached the top.
 */
export function pick(schedule: Schedule, values: Float64Array, by: 'value' | 'place', sign: 1 | -1): Int32Array {
  const { probes, entering, leavesAt } = schedule;
  const picked = new Int32Array(probes);
  const heap = new Int32Array(entering.entries.length);
  const priorities = new Float64Array(heap.length);
  const isByValue = by === 'value';
  let size = 0;
  let emptyAt = 0;

  for (let probe = 0; probe < probes; probe++) {
    if (emptyAt <= probe) size = 0;
    while (size > 0 && leavesAt[heap[0]!]! <= probe) {
      const priority = priorities[--size]!;
      let place = 0;
      for (let child = 1; child < size; place = child, child = child * 2 + 1) {
        if (child + 1 < size && priorities[child + 1]! > priorities[child]!) child++;
        if (priorities[child]! <= priority) break;
        heap[place] = heap[child]!;
        priorities[place] = priorities[child]!;
      }
      heap[place] = heap[size]!;
      priorities[place] = priority;
    }
    for (let index = entering.starts[probe]!; index < entering.starts[probe + 1]!; index++) {
      const entry = entering.entries[index]!;
      if (Number.isNaN(values[entry])) continue;
      const priority = sign * (isByValue ? values[entry]! : entry);
      const leaves = leavesAt[entry]!;
      // An entry that another both beats and outlasts can never be picked.
      if (size > 0 && priority <= priorities[0]! && leaves <= leavesAt[heap[0]!]!) continue;
      if (leaves >= emptyAt) {
        emptyAt = leaves;
        if (size > 0 && priority >= priorities[0]!) size = 0;
      }
      let place = size++;
      for (; place > 0 && priorities[(place - 1) >> 1]! < priority; place = (place - 1) >> 1) {
        heap[place] = heap[(place - 1) >> 1]!;
        priorities[place] = priorities[(place - 1) >> 1]!;
      }
      heap[place] = entry;
      priorities[place] = priority;
    }
    picked[probe] = size > 0 ? heap[0]! : -1;
  }
  return picked;
}

/** The newest `n` values. Entries are bits in a tree of 32-bit words, where a bit above marks a word with any set. */
export class Newest implements Accumulator<readonly number[]> {
  readonly #levels: Int32Array[] = [];

  constructor(
    private readonly values: Float64Array,
    private readonly n: number,
  ) {
    let words = values.length;
    do {
      words = (words >> 5) + 1;
      this.#levels.push(new Int32Array(words));
    } while (words > 1);
  }

  apply(entries: Int32Array, from: number, to: number): void {
    for (let index = from; index < to; index++) {
      let bit = entries[index]!;
      if (Number.isNaN(this.values[bit])) continue;
      for (const words of this.#levels) {
        const before = words[bit >> 5]!;
        words[bit >> 5] = before ^ (1 << bit);
        bit >>= 5;
        if (before !== 0 && words[bit] !== 0) break;
      }
    }
  }

  read(): readonly number[] {
    const newest: number[] = [];
    this.#collect(this.#levels.length - 1, 0, newest);
    return newest;
  }

  #collect(level: number, index: number, newest: number[]): void {
    for (let word = this.#levels[level]![index]!; word !== 0 && newest.length < this.n; ) {
      const bit = 31 - Math.clz32(word);
      word ^= 1 << bit;
      if (level === 0) newest.push(this.values[index * 32 + bit]!);
      else this.#collect(level - 1, index * 32 + bit, newest);
    }
  }
}

/** The exact aggregations that count each value. */
import { LIMITS } from '../limits.js';
import type { FeaturePlan } from '../plan.js';
import { tooManyDistinct } from '../results.js';
import { compareScalars, type Scalar } from '../values.js';
import type { Codes } from './codes.js';
import type { Accumulator } from './membership.js';

export class Distinct implements Accumulator<number> {
  readonly #counts: Int32Array;
  #size = 0;

  constructor(
    private readonly column: Codes,
    private readonly feature: FeaturePlan,
  ) {
    this.#counts = new Int32Array(column.distinct.length);
  }

  apply(entries: Int32Array, from: number, to: number, sign: 1 | -1): void {
    const { codes } = this.column;
    const counts = this.#counts;
    const turningPoint = sign > 0 ? 0 : 1;
    let turned = 0;
    for (let index = from; index < to; index++) {
      const code = codes[entries[index]!]!;
      if (code < 0) continue;
      if (counts[code] === turningPoint) turned++;
      counts[code]! += sign;
    }
    this.#size += sign * turned;
  }

  read(): number {
    if (this.#size > LIMITS.distinctValues) throw tooManyDistinct(this.feature);
    return this.#size;
  }
}

/** Each value's place among them all, least first. */
export function ranksOf(values: readonly Scalar[]): Int32Array {
  const ranks = new Int32Array(values.length);
  const sorted = [...values.keys()].sort((a, b) => compareScalars(values[a]!, values[b]!));
  for (const [rank, index] of sorted.entries()) ranks[index] = rank;
  return ranks;
}

/** A heap of the values in the window, most frequent first and then least, that knows where each value is. */
export class MostFrequent implements Accumulator<readonly number[]> {
  readonly #counts: Int32Array;
  readonly #heap: Int32Array;
  readonly #places: Int32Array;
  /** By code: numbers that sort as the values do. */
  readonly #order: readonly number[];
  #size = 0;

  constructor(
    private readonly column: Codes,
    private readonly feature: FeaturePlan,
    ranks?: Int32Array,
  ) {
    this.#order = ranks ? column.distinct.map((number) => ranks[number]!) : column.distinct;
    this.#counts = new Int32Array(column.distinct.length);
    this.#heap = new Int32Array(column.distinct.length);
    this.#places = new Int32Array(column.distinct.length);
  }

  apply(entries: Int32Array, from: number, to: number, sign: 1 | -1): void {
    for (let index = from; index < to; index++) {
      const code = this.column.codes[entries[index]!]!;
      if (code < 0) continue;
      const place = this.#counts[code] === 0 ? this.#size++ : this.#places[code]!;
      this.#counts[code]! += sign;
      if (this.#counts[code] === 0) this.#remove(place);
      else this.#settle(code, place);
    }
  }

  read(): readonly number[] {
    if (this.#size > LIMITS.distinctValues) throw tooManyDistinct(this.feature);
    const top: number[] = [];
    while (this.#size > 0 && top.length < this.feature.parameter) {
      top.push(this.#heap[0]!);
      this.#remove(0);
    }
    for (const code of top) this.#settle(code, this.#size++);
    return top.map((code) => this.column.distinct[code]!);
  }

  #isAhead(a: number, b: number): boolean {
    const lead = this.#counts[a]! - this.#counts[b]!;
    return lead > 0 || (lead === 0 && this.#order[a]! < this.#order[b]!);
  }

  #remove(place: number): void {
    if (place < --this.#size) this.#settle(this.#heap[this.#size]!, place);
  }

  /** Puts `code` in the hole at `start`, after moving the hole up or down to where it belongs. */
  #settle(code: number, start: number): void {
    const heap = this.#heap;
    let place = start;
    for (; place > 0 && this.#isAhead(code, heap[(place - 1) >> 1]!); place = (place - 1) >> 1) {
      this.#put(heap[(place - 1) >> 1]!, place);
    }
    for (let child = place * 2 + 1; child < this.#size; place = child, child = child * 2 + 1) {
      if (child + 1 < this.#size && this.#isAhead(heap[child + 1]!, heap[child]!)) child++;
      if (!this.#isAhead(heap[child]!, code)) break;
      this.#put(heap[child]!, place);
    }
    this.#put(code, place);
  }

  #put(code: number, place: number): void {
    this.#heap[place] = code;
    this.#places[code] = place;
  }
}

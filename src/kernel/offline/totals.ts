/** Counts and sums, which take an entry away by subtracting it. */
import { ExactSum } from '../exact-sum.js';
import { avgResult, spreadResult, sumResult } from '../results.js';
import type { Accumulator } from './membership.js';

export class Count implements Accumulator<number> {
  #count = 0;

  constructor(private readonly values: Float64Array) {}

  apply(entries: Int32Array, from: number, to: number, sign: 1 | -1): void {
    const { values } = this;
    let present = 0;
    for (let index = from; index < to; index++) if (!Number.isNaN(values[entries[index]!])) present++;
    this.#count += sign * present;
  }

  read(): number {
    return this.#count;
  }
}

export class Moments implements Accumulator<number> {
  #count = 0;
  readonly #sum = new ExactSum();
  readonly #squares: ExactSum | null;

  constructor(
    private readonly values: Float64Array,
    private readonly fn: 'sum' | 'avg' | 'variance' | 'stddev',
  ) {
    this.#squares = fn === 'sum' || fn === 'avg' ? null : new ExactSum();
  }

  apply(entries: Int32Array, from: number, to: number, sign: 1 | -1): void {
    for (let index = from; index < to; index++) {
      const value = this.values[entries[index]!]!;
      if (Number.isNaN(value)) continue;
      this.#count += sign;
      this.#sum.add(sign * value);
      this.#squares?.addSquare(value, sign);
    }
  }

  read(): number {
    if (this.fn === 'sum') return sumResult(this.#sum) ?? NaN;
    if (this.fn === 'avg') return avgResult(this.#count, this.#sum) ?? NaN;
    return spreadResult(this.fn, this.#count, this.#sum, this.#squares!) ?? NaN;
  }
}

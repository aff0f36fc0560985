/** The two sketches, with counts behind their cells so that entries can also leave. */
import { bucketOf, bucketValue, estimateDistinct, MAX_RANK, percentileRank, REGISTERS } from '../sketches.js';
import { codesOf } from './codes.js';
import type { Accumulator } from './membership.js';

export class ApproxDistinct implements Accumulator<number> {
  /** By observation, which is `register * 64 + rank`. */
  readonly #counts = new Int32Array(REGISTERS * 64);
  readonly #ranks = new Uint8Array(REGISTERS);
  readonly #histogram = new Int32Array(MAX_RANK + 1).fill(REGISTERS, 0, 1);

  /** `observations` has one for each entry, or -1 for a null. */
  constructor(private readonly observations: Int32Array) {}

  apply(entries: Int32Array, from: number, to: number, sign: 1 | -1): void {
    for (let index = from; index < to; index++) {
      const observation = this.observations[entries[index]!]!;
      if (observation < 0) continue;
      this.#counts[observation]! += sign;
      const register = observation >> 6;
      let rank = Math.max(this.#ranks[register]!, observation & 63);
      while (rank > 0 && this.#counts[register * 64 + rank] === 0) rank--;
      this.#histogram[this.#ranks[register]!]!--;
      this.#histogram[rank]!++;
      this.#ranks[register] = rank;
    }
  }

  read(): number {
    return estimateDistinct(this.#histogram);
  }
}

/** A Fenwick tree of counts over the buckets that the column uses. */
export class ApproxPercentile implements Accumulator<number> {
  readonly #buckets: readonly number[];
  /** By entry: its bucket's place in the tree, from 1; or 0 for a null. */
  readonly #places: Int32Array;
  readonly #tree: Int32Array;
  #count = 0;

  constructor(
    values: Float64Array,
    private readonly fraction: number,
  ) {
    const { codes, distinct } = codesOf(values.map((value) => (Number.isNaN(value) ? NaN : bucketOf(value))));
    this.#buckets = distinct.toSorted((a, b) => a - b);
    const places = new Map(this.#buckets.map((bucket, index) => [bucket, index + 1]));
    const placeOfCode = distinct.map((bucket) => places.get(bucket)!);
    this.#places = codes.map((code) => (code < 0 ? 0 : placeOfCode[code]!));
    this.#tree = new Int32Array(distinct.length + 1);
  }

  apply(entries: Int32Array, from: number, to: number, sign: 1 | -1): void {
    const tree = this.#tree;
    for (let index = from; index < to; index++) {
      let place = this.#places[entries[index]!]!;
      if (place === 0) continue;
      this.#count += sign;
      for (; place < tree.length; place += place & -place) tree[place]! += sign;
    }
  }

  read(): number {
    if (this.#count === 0) return NaN;
    const tree = this.#tree;
    let rank = percentileRank(this.fraction, this.#count);
    let below = 0;
    for (let step = 1 << (31 - Math.clz32(tree.length)); step > 0; step >>= 1) {
      if (below + step >= tree.length || tree[below + step]! >= rank) continue;
      below += step;
      rank -= tree[below]!;
    }
    return bucketValue(this.#buckets[below]!);
  }
}

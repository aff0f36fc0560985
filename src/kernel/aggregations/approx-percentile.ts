import { codesOf } from '../columnar/codes.js';
import { type Accumulator, accumulateNumbers } from '../columnar/membership.js';
import { show } from '../errors.js';
import type { Aggregation } from './aggregation.js';
import { withParameter } from './call.js';
import { increase, type MergeableState, sortedKeys } from './state.js';

const bits = new DataView(new ArrayBuffer(8));

/** Each doubling is cut into 64 buckets, straight from a double's bits, so no logarithm can differ by machine. */
const BUCKET_SHIFT = 14;
/** Subnormal doubles are scaled up by this many doublings before their bits are read. */
const SUBNORMAL_DOUBLINGS = 64;
const SUBNORMAL_BUCKETS = SUBNORMAL_DOUBLINGS << (20 - BUCKET_SHIFT);

/** A value's bucket. Buckets sort as their values do; zero has its own. */
export function bucketOf(value: number): number {
  if (value === 0) return 0;
  const size = Math.abs(value);
  const tiny = size < 2 ** -1022;
  bits.setFloat64(0, tiny ? size * 2 ** SUBNORMAL_DOUBLINGS : size);
  return Math.sign(value) * ((bits.getUint32(0) >>> BUCKET_SHIFT) + (tiny ? 0 : SUBNORMAL_BUCKETS));
}

/** The middle of a bucket: within 0.8% of every value in it. */
export function bucketValue(bucket: number): number {
  if (bucket === 0) return 0;
  const tiny = Math.abs(bucket) < SUBNORMAL_BUCKETS + (1 << (20 - BUCKET_SHIFT));
  const top = Math.abs(bucket) - (tiny ? 0 : SUBNORMAL_BUCKETS);
  bits.setUint32(0, (top << BUCKET_SHIFT) | (1 << (BUCKET_SHIFT - 1)));
  bits.setUint32(4, 0);
  return (Math.sign(bucket) * bits.getFloat64(0)) / (tiny ? 2 ** SUBNORMAL_DOUBLINGS : 1);
}

/** The rank, from 1, that a percentile reads. */
function percentileRank(fraction: number, count: number): number {
  return Math.max(1, Math.ceil(fraction * count));
}

type Counts = Map<number, number>;

/** How many values fell in each bucket. */
const buckets: MergeableState<Counts> = {
  name: 'buckets',
  needs: 'value',
  empty: () => new Map(),
  add: (counts, value) => increase(counts, bucketOf(value as number), 1),
  merge(counts, other) {
    for (const [bucket, count] of other) increase(counts, bucket, count);
    return counts;
  },
  write(writer, counts) {
    writer.unsigned(counts.size);
    let previous = 0;
    for (const bucket of sortedKeys(counts)) {
      writer.signed(bucket - previous);
      writer.unsigned(counts.get(bucket)!);
      previous = bucket;
    }
  },
  read(reader) {
    const counts: Counts = new Map();
    for (let left = reader.count(), bucket = 0; left > 0; left--) {
      bucket += reader.signed();
      counts.set(bucket, reader.unsigned());
    }
    return counts;
  },
};

/** A Fenwick tree of counts over the buckets that the column uses. */
class BucketAccumulator implements Accumulator<number> {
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

export const APPROX_PERCENTILE = {
  name: 'approxPercentile',
  takes: 'numeric',
  gives: 'float',
  isNullable: true,
  parameter: {
    example: { argument: 0.7 },
    read(fraction, options, name) {
      if (typeof fraction === 'number' && fraction >= 0 && fraction <= 1) return fraction;
      return options.fail(`${name} takes a fraction from 0 to 1, such as 0.95, but got ${show(fraction)}.`);
    },
  },
  describe: ({ column, parameter }) => `Approximate ${parameter} quantile of ${column}`,
  state: () => buckets,
  result(counts, { parameter }) {
    let total = 0;
    for (const count of counts.values()) total += count;
    let left = percentileRank(parameter, total);
    for (const bucket of sortedKeys(counts)) {
      left -= counts.get(bucket)!;
      if (left <= 0) return bucketValue(bucket);
    }
    return null;
  },
  fastPath: ({ membership }, { values }, { parameter }) =>
    accumulateNumbers(membership, new BucketAccumulator(values, parameter)),
} as const satisfies Aggregation<Counts, number>;

/** `approxPercentile(column, p, options)`: within 1% of the value at rank `ceil(p * n)`. */
export const approxPercentile = withParameter(APPROX_PERCENTILE);

import { corrupt } from '../../bytes.js';
import {
  bucketOf,
  bucketValue,
  estimateDistinct,
  MAX_RANK,
  observe,
  percentileRank,
  REGISTERS,
} from '../../sketches.js';
import type { Scalar } from '../../values.js';
import type { Reducer } from '../reducer.js';
import { increase } from './distinct.js';

type Sparse = Map<number, number>;

const sortedKeys = (map: Sparse): Int32Array => Int32Array.from(map.keys()).sort();

function raise(ranks: Sparse, register: number, rank: number): Sparse {
  return rank > (ranks.get(register) ?? 0) ? ranks.set(register, rank) : ranks;
}

/** The registers that are not empty. Each is written with its gap from the last, so a full sketch takes 4 KB. */
export const hyperLogLog: Reducer<Sparse> = {
  name: 'hyperLogLog',
  needs: 'value',
  empty: () => new Map(),
  add(ranks, value) {
    const observation = observe(value as Scalar);
    return raise(ranks, observation >> 6, observation & 63);
  },
  merge(ranks, other) {
    for (const [register, rank] of other) raise(ranks, register, rank);
    return ranks;
  },
  write(writer, ranks) {
    writer.unsigned(ranks.size);
    let previous = 0;
    for (const register of sortedKeys(ranks)) {
      writer.unsigned((register - previous) * MAX_RANK + ranks.get(register)! - 1);
      previous = register;
    }
  },
  read(reader) {
    const ranks: Sparse = new Map();
    for (let left = reader.count(), register = 0; left > 0; left--) {
      const packed = reader.unsigned();
      register += Math.floor(packed / MAX_RANK);
      ranks.set(register < REGISTERS ? register : corrupt(), (packed % MAX_RANK) + 1);
    }
    return ranks;
  },
  result(ranks) {
    const histogram = new Int32Array(MAX_RANK + 1);
    histogram[0] = REGISTERS - ranks.size;
    for (const rank of ranks.values()) histogram[rank]!++;
    return estimateDistinct(histogram);
  },
};

/** How many values fell in each bucket. */
export const buckets: Reducer<Sparse> = {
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
    const counts: Sparse = new Map();
    for (let left = reader.count(), bucket = 0; left > 0; left--) {
      bucket += reader.signed();
      counts.set(bucket, reader.unsigned());
    }
    return counts;
  },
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
};

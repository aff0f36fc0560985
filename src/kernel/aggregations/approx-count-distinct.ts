/** HyperLogLog. Its hash and its registers are part of the online format. */
import { corrupt } from '../bytes.js';
import { type Accumulator, accumulateNumbers } from '../columnar/membership.js';
import type { Scalar } from '../values.js';
import type { Aggregation } from './aggregation.js';
import { ofColumn } from './call.js';
import { type MergeableState, sortedKeys } from './state.js';

const INDEX_BITS = 12;
const REGISTERS = 1 << INDEX_BITS;
/** A register holds 0 when empty, or else a rank from 1 to this. */
const MAX_RANK = 33;

const bits = new DataView(new ArrayBuffer(8));

function avalanche(word: number): number {
  let hash = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

/** A value's HyperLogLog observation: `register * 64 + rank`. */
function observe(value: Scalar): number {
  let a = 0x9e3779b9;
  let b = 0x7f4a7c15;
  const absorb = (word: number): void => {
    a = avalanche(a ^ word) + b;
    b = avalanche(b + a) ^ word;
  };
  if (typeof value === 'string') {
    absorb(value.length);
    for (let index = 0; index < value.length; index += 2) {
      absorb(value.charCodeAt(index) | (value.charCodeAt(index + 1) << 16));
    }
  } else {
    bits.setFloat64(0, Number(value));
    absorb(bits.getInt32(0));
    absorb(bits.getInt32(4));
  }
  absorb(0);
  return (a >>> (32 - INDEX_BITS)) * 64 + Math.clz32(b) + 1;
}

function sigma(share: number): number {
  let power = share;
  let weight = 1;
  let total = share;
  for (let before = -1; total !== before; weight *= 2) {
    before = total;
    power *= power;
    total += power * weight;
  }
  return total;
}

/** Ertl's estimator, which needs no bias tables. `histogram[rank]` is the number of registers at that rank. */
function estimateDistinct(histogram: ArrayLike<number>): number {
  if (histogram[0] === REGISTERS) return 0;
  let total = 0;
  for (let rank = MAX_RANK; rank >= 1; rank--) total = (total + histogram[rank]!) / 2;
  total += REGISTERS * sigma(histogram[0]! / REGISTERS);
  return Math.round((REGISTERS * REGISTERS) / (2 * Math.LN2) / total);
}

/** By register, for those that are not empty. */
type Ranks = Map<number, number>;

function raise(ranks: Ranks, register: number, rank: number): Ranks {
  return rank > (ranks.get(register) ?? 0) ? ranks.set(register, rank) : ranks;
}

/** The registers that are not empty. Each is written with its gap from the last, so a full sketch takes 4 KB. */
const hyperLogLog: MergeableState<Ranks> = {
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
    const ranks: Ranks = new Map();
    for (let left = reader.count(), register = 0; left > 0; left--) {
      const packed = reader.unsigned();
      register += Math.floor(packed / MAX_RANK);
      ranks.set(register < REGISTERS ? register : corrupt(), (packed % MAX_RANK) + 1);
    }
    return ranks;
  },
};

/** Keeps a count behind each rank of each register, so that entries can also leave. */
class RegisterAccumulator implements Accumulator<number> {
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

export const APPROX_COUNT_DISTINCT = {
  name: 'approxCountDistinct',
  takes: 'scalar',
  gives: 'int',
  isNullable: false,
  describe: ({ column }) => `Approximate number of distinct ${column} values`,
  state: () => hyperLogLog,
  result(ranks) {
    const histogram = new Int32Array(MAX_RANK + 1);
    histogram[0] = REGISTERS - ranks.size;
    for (const rank of ranks.values()) histogram[rank]!++;
    return estimateDistinct(histogram);
  },
  fastPath({ membership }, { codes: { codes, distinct }, decoder }) {
    const observed = distinct.map((number) => observe(decoder.decode(number) as Scalar));
    return accumulateNumbers(
      membership,
      new RegisterAccumulator(codes.map((code) => (code < 0 ? -1 : observed[code]!))),
    );
  },
} as const satisfies Aggregation<Ranks>;

/** A HyperLogLog estimate, with a standard error of 1.6%. */
export const approxCountDistinct = ofColumn(APPROX_COUNT_DISTINCT);

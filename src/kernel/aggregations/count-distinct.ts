import type { Codes } from '../columnar/codes.js';
import { type Accumulator, accumulateNumbers } from '../columnar/membership.js';
import { LIMITS } from '../limits.js';
import type { Scalar } from '../values.js';
import type { Aggregation, Feature } from './aggregation.js';
import { ofColumn } from './call.js';
import { tooManyDistinct, withinLimit } from './distinct-limit.js';
import type { MergeableState } from './state.js';

const REMEDY = 'Use approxCountDistinct instead.';

const distinct: MergeableState<Set<Scalar> | null> = {
  name: 'distinct',
  needs: 'value',
  isLarge: true,
  empty: () => new Set(),
  add: (values, value) => values && withinLimit(values.add(value as Scalar)),
  merge(values, other) {
    if (!values || !other) return null;
    for (const value of other) values.add(value);
    return withinLimit(values);
  },
  write(writer, values) {
    writer.unsigned(values ? values.size + 1 : 0);
    for (const value of values ?? []) writer.value(value);
  },
  read(reader) {
    const size = reader.unsigned() - 1;
    const values = new Set<Scalar>();
    for (let index = 0; index < size; index++) values.add(reader.scalar());
    return size < 0 ? null : values;
  },
};

class DistinctAccumulator implements Accumulator<number> {
  readonly #counts: Int32Array;
  #size = 0;

  constructor(
    private readonly column: Codes,
    private readonly feature: Feature,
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
    if (this.#size > LIMITS.distinctValues) tooManyDistinct(this.feature, REMEDY);
    return this.#size;
  }
}

export const COUNT_DISTINCT = {
  name: 'countDistinct',
  takes: 'scalar',
  gives: 'int',
  isNullable: false,
  describe: ({ column }) => `Number of distinct ${column} values`,
  state: () => distinct,
  result: (values, feature) => values?.size ?? tooManyDistinct(feature, REMEDY),
  fastPath: ({ membership }, { codes }, feature) =>
    accumulateNumbers(membership, new DistinctAccumulator(codes, feature)),
} as const satisfies Aggregation<Set<Scalar> | null>;

/** Exact, at a cost in proportion to the distinct values. */
export const countDistinct = ofColumn(COUNT_DISTINCT);

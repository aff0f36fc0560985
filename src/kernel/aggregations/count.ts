import { type Accumulator, accumulateNumbers } from '../columnar/membership.js';
import type { Aggregation } from './aggregation.js';
import { ofRecordsOrColumn } from './call.js';
import type { MergeableState } from './state.js';

const counter: MergeableState<number> = {
  name: 'count',
  needs: 'presence',
  empty: () => 0,
  add: (count) => count + 1,
  merge: (count, other) => count + other,
  write: (writer, count) => writer.unsigned(count),
  read: (reader) => reader.unsigned(),
};

class CountAccumulator implements Accumulator<number> {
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

export const COUNT = {
  name: 'count',
  takes: 'any',
  isColumnOptional: true,
  gives: 'int',
  isNullable: false,
  describe: ({ column, records }) => `Number of ${column === null ? records : `${column} values`}`,
  state: () => counter,
  result: (count) => count,
  fastPath: ({ membership }, { values }) => accumulateNumbers(membership, new CountAccumulator(values)),
} as const satisfies Aggregation<number>;

/** The number of rows, or of a column's values that are not null. */
export const count = ofRecordsOrColumn(COUNT);

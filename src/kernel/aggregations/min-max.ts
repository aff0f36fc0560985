import { corrupt } from '../bytes.js';
import { pick, valuesAt } from '../columnar/pick.js';
import { typeOf } from '../types/index.js';
import type { Aggregation } from './aggregation.js';
import { ofColumn } from './call.js';
import type { MergeableState } from './state.js';

/** A time is written as its distance from the item's own, which takes fewer bytes. */
function extremeState(name: 'min' | 'max', isTime: boolean): MergeableState<number | null> {
  const choose = Math[name];
  const merge = (best: number | null, other: number | null) =>
    best === null || other === null ? (best ?? other) : choose(best, other);
  return {
    name,
    needs: 'value',
    empty: () => null,
    add: (best, value) => merge(best, value as number),
    merge,
    write: (writer, best, base) => writer.value(isTime && best !== null ? best - base : best),
    read(reader, base) {
      const best = reader.value();
      if (best === null) return null;
      return typeof best === 'number' ? best + (isTime ? base : 0) : corrupt();
    },
  };
}

const extreme = <Name extends 'min' | 'max'>(name: Name, adjective: string, sign: 1 | -1) =>
  ({
    name,
    takes: 'ordered',
    gives: 'input',
    isNullable: true,
    describe: ({ column }) => `${adjective} ${column}`,
    state: ({ type }) => extremeState(name, typeOf(type).physical === 'instant'),
    result: (best) => best,
    fastPath: ({ membership }, { values }) => valuesAt(values, pick(membership, values, 'value', sign)),
  }) as const satisfies Aggregation<number | null>;

export const MIN = extreme('min', 'Smallest', -1);
export const MAX = extreme('max', 'Largest', 1);

export const min = ofColumn(MIN);
export const max = ofColumn(MAX);

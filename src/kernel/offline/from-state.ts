/**
 * Runs any aggregation over a frame from its mergeable state alone, with no way to take a record out again.
 *
 * An entry counts for one unbroken run of probes. So the probes are halved again and again, and each entry is added
 * at the few ranges that its run covers whole. A range starts from a copy of the state of the range around it.
 */
import type { Order } from '../aggregations/state.js';
import type { Frame, Results } from '../columnar/frame.js';
import { CLEARED_VALUE, type SortedInput } from '../columnar/input.js';
import { type FeaturePlan, queryTimeOf } from '../plan.js';
import { typeOf } from '../types/index.js';
import type { Value } from '../values.js';

/** `seedOf` gives the state that an entry stands for, if it is a seed. */
export function fromState(
  frame: Frame,
  { values, decoder }: SortedInput,
  feature: FeaturePlan,
  orderOf: (entry: number) => Order,
  seedOf?: (entry: number) => unknown,
): Results {
  const { aggregation, state: rules } = feature;
  const { entersAt, leavesAt, entering, probes } = frame.membership;
  const dependsOnTime = aggregation.changesForMs !== undefined || frame.ttlMs !== null;
  const results = new Array<Value>(probes);

  const seeds = new Map<number, unknown>();
  if (seedOf) {
    for (const entry of entering.entries) {
      const seed = seedOf(entry);
      if (seed !== undefined) seeds.set(entry, seed);
    }
  }

  const inputOf = (entry: number): Value => {
    if (rules.needs === 'presence') return true;
    return values[entry] === CLEARED_VALUE ? null : decoder.decode(values[entry]!);
  };

  function answer(from: number, to: number, state: unknown): void {
    const resultAt = (probe: number) =>
      aggregation.result(state, feature, queryTimeOf(frame, feature, frame.probes.times[probe]!));
    if (dependsOnTime) for (let probe = from; probe < to; probe++) results[probe] = resultAt(probe);
    else results.fill(resultAt(from), from, to);
  }

  /** `entries` count for some of the probes from `from` up to `to`; those in `outer` count for them all. */
  function divide(from: number, to: number, outer: unknown, entries: readonly number[]): void {
    const middle = (from + to) >>> 1;
    const [left, right]: [number[], number[]] = [[], []];
    let state = outer;
    let isCopy = false;
    for (const entry of entries) {
      if (entersAt[entry]! <= from && leavesAt[entry]! >= to) {
        if (!isCopy) state = rules.merge(rules.empty(), outer);
        const seed = seeds.get(entry);
        state = seed === undefined ? rules.add(state, inputOf(entry), orderOf(entry)) : rules.merge(state, seed);
        isCopy = true;
        continue;
      }
      if (entersAt[entry]! < middle) left.push(entry);
      if (leavesAt[entry]! > middle) right.push(entry);
    }
    if (left.length + right.length === 0) answer(from, to, state);
    else {
      divide(from, middle, state, left);
      divide(middle, to, state, right);
    }
  }

  const present = Array.from(entering.entries).filter((entry) => !Number.isNaN(values[entry]) || seeds.has(entry));
  if (probes > 0) divide(0, probes, rules.empty(), present);
  // Numbers take a third of the memory in a typed array.
  return typeOf(feature.type).columnar.isCoded ? results : Float64Array.from(results, (value) => Number(value ?? NaN));
}

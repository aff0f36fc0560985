/**
 * Answers many (key, time) probes of one view in a single pass over its entries, held as columns of numbers.
 * Memory grows with entries plus probes, and each entry costs each feature O(log n) at most.
 */
import type { FeaturePlan } from '../plan.js';
import { observe } from '../sketches.js';
import type { Scalar } from '../values.js';
import { type Codes, codesOf } from './codes.js';
import { ApproxDistinct, ApproxPercentile } from './estimates.js';
import { Newest, pick } from './extremes.js';
import { Distinct, MostFrequent } from './frequencies.js';
import { type Accumulator, play, type Schedule, scheduleOf } from './membership.js';
import { breakTies, gather, inverseOf, orderByKeyAndTime } from './order.js';
import { Count, Moments } from './totals.js';

/** In a table's input, a write that set the column to null. NaN is one that left it out. */
export const CLEARED_VALUE = Infinity;

export interface InputColumn {
  /** NaN for null. Text and lists are stood for by numbers. */
  readonly values: Float64Array;
  /** What each number stands for. `approxCountDistinct` needs it, as it hashes the text itself. */
  readonly dictionary?: readonly Scalar[];
  /** As `ranksOf` the dictionary, by which `topK` breaks ties. */
  readonly ranks?: Int32Array;
}

/** In any order. Keys are numbered from 0. */
export interface Entries {
  readonly keys: Int32Array;
  readonly event: Float64Array;
  /** NaN, or null altogether, where it is `event`; or, unless a feature `dependsOnOrder`, where it is earlier. */
  readonly known: Float64Array | null;
  /** NaN, or null altogether, for never. */
  readonly until: Float64Array | null;
  /** May be null unless a feature `dependsOnOrder`. */
  readonly seq: Float64Array | null;
  /** By the view's input number. An input that is never null and only counted can be `event` itself. */
  readonly inputs: ReadonlyMap<number, InputColumn>;
}

export interface Probes {
  readonly keys: Int32Array;
  readonly times: Float64Array;
}

/** One result for each probe, in the probes' own order: a number, with NaN for null, or a list of them. */
export type Results = Float64Array | (readonly number[])[];

export const dependsOnOrder = ({ fn }: FeaturePlan): boolean => ['first', 'last', 'lastN', 'latest'].includes(fn);

/** An input in the entries' sorted order. It is only put in that order if a feature needs more than a few of its values. */
class SortedInput {
  #values: Float64Array | undefined;
  #codes: Codes | undefined;

  constructor(
    readonly given: InputColumn,
    readonly order: Int32Array,
    sorted?: Float64Array,
  ) {
    this.#values = sorted;
  }

  get values(): Float64Array {
    this.#values ??= gather(this.given.values, this.order);
    return this.#values;
  }

  get codes(): Codes {
    this.#codes ??= codesOf(this.values);
    return this.#codes;
  }
}

function valuesAt(values: Float64Array, picked: Int32Array, order?: Int32Array): Float64Array {
  const results = new Float64Array(picked.length);
  for (let probe = 0; probe < picked.length; probe++) {
    const entry = picked[probe]!;
    const value = entry < 0 ? NaN : values[order ? order[entry]! : entry]!;
    results[probe] = value === CLEARED_VALUE ? NaN : value;
  }
  return results;
}

function hasNulls(values: Float64Array): boolean {
  for (let entry = 0; entry < values.length; entry++) if (Number.isNaN(values[entry])) return true;
  return false;
}

/** For each probe, the entry that `first`, `last` or `latest` gives, or -1. */
type Picker = (fn: FeaturePlan['fn'], input: SortedInput) => Int32Array;

/** Columns with no nulls all pick the same entries, so a wide table costs little more than a narrow one. */
function pickerOf(
  schedule: Schedule,
  entryTimes: Float64Array,
  probeTimes: Float64Array,
  ttlMs: number | null,
): Picker {
  const shared = new Map<string, Int32Array>();
  return (fn, input) => {
    const isShared = !hasNulls(input.given.values);
    if (isShared && shared.has(fn)) return shared.get(fn)!;
    const picked = pick(schedule, isShared ? entryTimes : input.values, 'place', fn === 'first' ? -1 : 1);
    if (fn === 'latest' && ttlMs !== null) {
      for (let probe = 0; probe < picked.length; probe++) {
        if (picked[probe]! >= 0 && entryTimes[picked[probe]!]! < probeTimes[probe]! - ttlMs) picked[probe] = -1;
      }
    }
    if (isShared) shared.set(fn, picked);
    return picked;
  };
}

function aggregate(feature: FeaturePlan, schedule: Schedule, input: SortedInput, picker: Picker): Results {
  const { dictionary, ranks } = input.given;
  const numbers = (accumulator: Accumulator<number>) => play(schedule, accumulator, new Float64Array(schedule.probes));
  const lists = (accumulator: Accumulator<readonly number[]>) => play(schedule, accumulator, [] as number[][]);
  switch (feature.fn) {
    case 'count':
      return numbers(new Count(input.values));
    case 'sum':
    case 'avg':
    case 'variance':
    case 'stddev':
      return numbers(new Moments(input.values, feature.fn));
    case 'min':
    case 'max':
      return valuesAt(input.values, pick(schedule, input.values, 'value', feature.fn === 'max' ? 1 : -1));
    case 'first':
    case 'last':
    case 'latest':
      return valuesAt(input.given.values, picker(feature.fn, input), input.order);
    case 'lastN':
      return lists(new Newest(input.values, feature.parameter));
    case 'countDistinct':
      return numbers(new Distinct(input.codes, feature));
    case 'topK':
      return lists(new MostFrequent(input.codes, feature, ranks));
    case 'approxCountDistinct': {
      const observed = input.codes.distinct.map((value) => observe(dictionary ? dictionary[value]! : value));
      return numbers(new ApproxDistinct(input.codes.codes.map((code) => (code < 0 ? -1 : observed[code]!))));
    }
    case 'approxPercentile':
      return numbers(new ApproxPercentile(input.values, feature.parameter));
  }
}

function keyCountOf(keys: Int32Array): number {
  let highest = -1;
  for (let row = 0; row < keys.length; row++) if (keys[row]! > highest) highest = keys[row]!;
  return highest + 1;
}

function tieBreakers({ event, known, seq }: Entries): Float64Array[] {
  const knownTimes = known?.slice();
  if (knownTimes)
    for (let row = 0; row < event.length; row++) if (Number.isNaN(knownTimes[row])) knownTimes[row] = event[row]!;
  return [knownTimes, seq].filter((column) => column instanceof Float64Array);
}

/** The results of each of `features`. `ttlMs` is a table's. */
export function sweep(
  features: readonly FeaturePlan[],
  ttlMs: number | null,
  entries: Entries,
  probes: Probes,
): Results[] {
  const keyCount = Math.max(keyCountOf(entries.keys), keyCountOf(probes.keys));
  const asked = orderByKeyAndTime(probes.keys, keyCount, probes.times);
  const sorted = orderByKeyAndTime(entries.keys, keyCount, entries.event);
  if (features.some(dependsOnOrder)) breakTies(sorted, tieBreakers(entries));
  const inOrder = (column: Float64Array) => gather(column, sorted.order);
  const timeline = {
    ...sorted,
    known: entries.known && inOrder(entries.known),
    until: entries.until && inOrder(entries.until),
  };
  const inputs = new Map<number, SortedInput>();
  for (const [index, input] of entries.inputs) {
    inputs.set(index, new SortedInput(input, sorted.order, input.values === entries.event ? sorted.times : undefined));
  }

  const places = inverseOf(asked.order);
  const results: Results[] = [];
  for (const edges of new Set(features.map((feature) => feature.edges))) {
    const schedule = scheduleOf(timeline, asked, edges);
    const picker = pickerOf(schedule, sorted.times, asked.times, ttlMs);
    features.forEach((feature, index) => {
      if (feature.edges !== edges) return;
      const found = aggregate(feature, schedule, inputs.get(feature.input)!, picker);
      results[index] = Array.isArray(found) ? Array.from(places, (place) => found[place]!) : gather(found, places);
    });
  }
  return results;
}

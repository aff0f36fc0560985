/**
 * The offline engine. It answers many (key, time) probes of one view in a single pass over its entries, held as
 * columns of numbers. Memory grows with entries plus probes, and each entry costs each feature O(log n) steps at most.
 */
import type { Order } from '../aggregations/state.js';
import { Frame, type Results } from '../columnar/frame.js';
import { type InputColumn, SortedInput } from '../columnar/input.js';
import { breakTies, gather, inverseOf, orderByKeyAndTime } from '../columnar/sort.js';
import type { FeaturePlan } from '../plan.js';
import { fromState } from './from-state.js';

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
  /** Seeds are entries that stand for a key's past. Only a window with no start may hold one. */
  readonly seeds?: Seeds;
}

export interface Seeds {
  /** By entry: its seed's number, or NaN for a record. */
  readonly numbers: Float64Array;
  stateOf(seed: number, feature: FeaturePlan): unknown;
}

export interface Probes {
  readonly keys: Int32Array;
  readonly times: Float64Array;
}

export const dependsOnOrder = ({ state }: FeaturePlan): boolean => state.needs === 'order';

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

/** The results of each of `features`, in the probes' own order. `ttlMs` is a table's. */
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

  const orderOf = (entry: number): Order => {
    const [event, known = NaN] = [sorted.times[entry]!, timeline.known?.[entry]];
    return { event, known: Number.isNaN(known) ? event : known, seq: entries.seq?.[sorted.order[entry]!] ?? 0 };
  };

  function resultsOf(frame: Frame, feature: FeaturePlan): Results {
    const input = inputs.get(feature.input)!;
    const { seeds } = entries;
    if (!seeds || feature.edges.start)
      return feature.aggregation.fastPath?.(frame, input, feature) ?? fromState(frame, input, feature, orderOf);
    return fromState(frame, input, feature, orderOf, (entry) => {
      const seed = seeds.numbers[sorted.order[entry]!]!;
      return Number.isNaN(seed) ? undefined : seeds.stateOf(seed, feature);
    });
  }

  const places = inverseOf(asked.order);
  const results: Results[] = [];
  for (const edges of new Set(features.map((feature) => feature.edges))) {
    const frame = new Frame(timeline, asked, edges, ttlMs);
    features.forEach((feature, index) => {
      if (feature.edges !== edges) return;
      const found = resultsOf(frame, feature);
      results[index] = Array.isArray(found) ? Array.from(places, (place) => found[place]!) : gather(found, places);
    });
  }
  return results;
}

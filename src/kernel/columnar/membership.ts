/**
 * With probes sorted by key and time, an entry counts for one unbroken run of them. Windows, lateness and
 * retraction only move that run's ends, so the aggregations see nothing but entries that enter and leave.
 * A key's entries have all left by the next key's first probe, and one that no probe sees never enters.
 */
import type { Value } from '../values.js';
import { edgeAt, type WindowEdges } from '../windows/edge.js';
import { type Ordered, prefixSums } from './sort.js';

/** Entries grouped by probe: those of probe `p` are `entries` from `starts[p]` up to `starts[p + 1]`. */
export interface Moves {
  readonly entries: Int32Array;
  readonly starts: Int32Array;
}

export interface Membership {
  readonly probes: number;
  /** What enters, and what leaves, just before each probe is answered. */
  readonly entering: Moves;
  readonly leaving: Moves;
  /** By entry: the first probe for which it counts, and the first for which it no longer does. */
  readonly entersAt: Int32Array;
  readonly leavesAt: Int32Array;
}

/** Sorted entries. In `known` and `until`, NaN sets no bound. */
export interface Timeline extends Ordered {
  readonly known: Float64Array | null;
  readonly until: Float64Array | null;
}

const NEVER = -1;

function firstAtOrAfter(times: Float64Array, from: number, to: number, time: number): number {
  let low = from;
  let high = to;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (times[middle]! < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

function groupByProbe(probeOf: Int32Array, probes: number): Moves {
  const starts = new Int32Array(probes + 2);
  for (let entry = 0; entry < probeOf.length; entry++) if (probeOf[entry] !== NEVER) starts[probeOf[entry]!]!++;
  prefixSums(starts, starts.length);
  const entries = new Int32Array(starts[probes + 1]!);
  for (let entry = probeOf.length - 1; entry >= 0; entry--) {
    if (probeOf[entry] !== NEVER) entries[--starts[probeOf[entry]!]!] = entry;
  }
  return { entries, starts };
}

/** For each entry, the first probe of its key at which the edge has passed it; or else the next key's first. */
function passings(entries: Ordered, probes: Ordered, edge: WindowEdges['start']): Int32Array {
  const passed = new Int32Array(entries.times.length);
  const { times } = entries;
  let entry = 0;
  for (let key = 0; key + 1 < entries.starts.length; key++) {
    const lastEntry = entries.starts[key + 1]!;
    const lastProbe = probes.starts[key + 1]!;
    for (let probe = probes.starts[key]!; probe < lastProbe && entry < lastEntry; probe++) {
      const position = edgeAt(edge, probes.times[probe]!);
      while (entry < lastEntry && times[entry]! < position) passed[entry++] = probe;
    }
    while (entry < lastEntry) passed[entry++] = lastProbe;
  }
  return passed;
}

export function membershipOf(entries: Timeline, probes: Ordered, edges: WindowEdges): Membership {
  const entersAt = passings(entries, probes, edges.end);
  const leavesAt = passings(entries, probes, edges.start);
  const { known, until } = entries;
  const { times } = probes;
  for (let entry = 0; entry < entersAt.length; entry++) {
    let from = entersAt[entry]!;
    let to = leavesAt[entry]!;
    if (known && from < to && known[entry]! > times[from]!) from = firstAtOrAfter(times, from, to, known[entry]!);
    if (until && from < to && until[entry]! <= times[to - 1]!) to = firstAtOrAfter(times, from, to, until[entry]!);
    entersAt[entry] = from < to ? from : NEVER;
    leavesAt[entry] = from < to ? to : NEVER;
  }
  let leaving: Moves | undefined;
  return {
    probes: times.length,
    entering: groupByProbe(entersAt, times.length),
    // Aggregations that pick an entry never ask.
    get leaving() {
      leaving ??= groupByProbe(leavesAt, times.length);
      return leaving;
    },
    entersAt,
    leavesAt,
  };
}

/** An aggregation's state over the entries that count now. */
export interface Accumulator<Result> {
  /** Adds `entries` from `from` up to `to`, or with `sign` -1 takes them away. One call a batch keeps loops tight. */
  apply(entries: Int32Array, from: number, to: number, sign: 1 | -1): void;
  read(): Result;
}

/** Fills `results` with the accumulator's value at each probe. */
function play<Result, Results extends Record<number, Result>>(
  { probes, entering, leaving }: Membership,
  accumulator: Accumulator<Result>,
  results: Results,
): Results {
  let result = accumulator.read();
  for (let probe = 0; probe < probes; probe++) {
    const leaves = leaving.starts[probe]! < leaving.starts[probe + 1]!;
    const enters = entering.starts[probe]! < entering.starts[probe + 1]!;
    if (leaves) accumulator.apply(leaving.entries, leaving.starts[probe]!, leaving.starts[probe + 1]!, -1);
    if (enters) accumulator.apply(entering.entries, entering.starts[probe]!, entering.starts[probe + 1]!, 1);
    if (leaves || enters) result = accumulator.read();
    (results as Record<number, Result>)[probe] = result;
  }
  return results;
}

/** For an accumulator of numbers, in which NaN is null. */
export const accumulateNumbers = (membership: Membership, accumulator: Accumulator<number>): Float64Array =>
  play(membership, accumulator, new Float64Array(membership.probes));

export const accumulateValues = (membership: Membership, accumulator: Accumulator<Value>): Value[] =>
  play(membership, accumulator, [] as Value[]);

/** A set of times, summed up as a few intervals, so that one stray time does not stretch it over all the others. */
import type { Range } from './filter.js';

export type Interval = readonly [least: number, greatest: number];

/** In order, and apart. */
export type Intervals = readonly Interval[];

/** A smaller gap is not worth its bytes. */
const LEAST_GAP_MS = 10 * 60_000;
const MOST_INTERVALS = 6;
const HOUR_MS = 3_600_000;

/**
 * Covers all the intervals with a few. Gaps are measured on a logarithmic scale from `around`, so that the gaps between
 * far strays do not crowd out the one that parts them from the rest.
 */
export function fewIntervals(intervals: Intervals, around: number): Intervals {
  const apart: [number, number][] = [];
  for (const [least, greatest] of intervals.toSorted((a, b) => a[0] - b[0])) {
    const previous = apart.at(-1);
    if (previous && least - previous[1] <= LEAST_GAP_MS) previous[1] = Math.max(previous[1], greatest);
    else apart.push([least, greatest]);
  }
  if (apart.length <= MOST_INTERVALS) return apart;
  const scaled = (time: number): number => Math.asinh((time - around) / HOUR_MS);
  const widest = apart
    .slice(1)
    .map(([least], before) => ({ start: before + 1, gap: scaled(least) - scaled(apart[before]![1]) }))
    .sort((a, b) => b.gap - a.gap)
    .slice(0, MOST_INTERVALS - 1);
  const starts = [0, ...widest.map(({ start }) => start).sort((a, b) => a - b)];
  return starts.map((start, index) => [apart[start]![0], apart[(starts[index + 1] ?? apart.length) - 1]![1]]);
}

/** Intervals that cover the times, in any order and number. */
export function intervalsOf(times: Iterable<number | null | undefined>): Interval[] {
  const buckets = new Map<number, [number, number]>();
  for (const time of times) {
    if (time === null || time === undefined) continue;
    const bucket = Math.floor(time / LEAST_GAP_MS);
    const interval = buckets.get(bucket);
    if (!interval) buckets.set(bucket, [time, time]);
    else if (time < interval[0]) interval[0] = time;
    else if (time > interval[1]) interval[1] = time;
  }
  return [...buckets.values()];
}

/** Every set of times meets a range that is left out. */
export const meets = (intervals: Intervals, range: Range | undefined): boolean =>
  !range || intervals.some(([least, greatest]) => least < range.to && greatest >= range.from);

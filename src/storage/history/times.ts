/** When a file's records happened and became known. Commits never gain records, so this stays true of them for ever. */
import { CHANGE, SYSTEM } from '../../kernel/layout.js';
import { fewIntervals, type Intervals } from './intervals.js';

/** A record matches a range of event times by any of these that its file has. */
export const EVENT_TIME_COLUMNS: readonly string[] = [SYSTEM.eventTime, CHANGE.time, CHANGE.replacesEventTime];

/** The key of a fresh commit's `FileTimes` in its metadata. They are not in the header, which a compaction copies. */
export const TIMES_KEY = 'headwater.times';

export interface FileTimes {
  /** Of all the `EVENT_TIME_COLUMNS`. */
  readonly eventTimes: Intervals;
  readonly knownTimes: Intervals;
  /** The least event time. Null if the file is empty. */
  readonly oldest: number | null;
}

export const TIME_COLUMNS: readonly string[] = [...EVENT_TIME_COLUMNS, SYSTEM.knownTime];

/** `intervalsIn` covers one of the `TIME_COLUMNS`, and gives nothing for one that the file lacks. */
export function fileTimes(intervalsIn: (column: string) => Intervals, committedAt: number): FileTimes {
  const events = EVENT_TIME_COLUMNS.map(intervalsIn);
  return {
    eventTimes: fewIntervals(events.flat(), committedAt),
    knownTimes: fewIntervals(intervalsIn(SYSTEM.knownTime), committedAt),
    oldest: fewIntervals(events[0]!, committedAt)[0]?.[0] ?? null,
  };
}

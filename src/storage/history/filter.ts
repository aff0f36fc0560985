/** How a job says what it needs of history. */
import type { Frontier } from './listing.js';

/** `from <= t < to`. Either may be infinite. */
export interface Range {
  readonly from: number;
  readonly to: number;
}

/** A scan gives at least the records whose times match, so callers still filter in SQL. The rest is exact. */
export interface HistoryFilter {
  /** No commit past this, and no log that it leaves out. */
  readonly frontier?: Frontier;
  /** Only commits past this. */
  readonly after?: Frontier;
  readonly log?: string;
  /** Matches a record's event time, its change time, or the event time of the version that it replaces. */
  readonly eventTime?: Range;
  readonly knownTime?: Range;
}

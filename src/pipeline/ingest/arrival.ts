import { HeadwaterError } from '../../kernel/errors.js';
import type { HistoryRecord } from '../../kernel/layout.js';

/** A record on its way into history. */
export interface Arrival {
  /** Parsed JSON. */
  readonly record: unknown;
  readonly knownTime: number;
  /** Its place in a stream, as history keeps it; null when it has none. */
  readonly position: string | null;
  /** For a redriven record, whose `position` also names its first log: when it first arrived. */
  readonly firstArrival?: number;
  /** For a redriven record that first came in an import. An erasure covers it by its own date too. */
  readonly wasImported?: boolean;
}

export interface Rejection {
  readonly index: number;
  readonly reason: string;
}

/** A batch, once duplicates, lateness and old rows are settled. */
export interface Judgement {
  /** In order, with their `seq`. */
  readonly records: HistoryRecord[];
  readonly rejected: Rejection[];
}

/** Runs a step that can find one record unusable. Any other failure is a fault, and is not blamed on the record. */
export function orReject<T>(rejected: Rejection[], index: number, step: () => T): T | undefined {
  try {
    return step();
  } catch (error) {
    if (!(error instanceof HeadwaterError)) throw error;
    rejected.push({ index, reason: error.message });
    return undefined;
  }
}

/** Names a stream record outside its own log. */
export const streamPosition = (log: string, position: string): string => `${log}/${position}`;

import type { HistoryRecord } from '../../kernel/layout.js';
import type { Rejection } from './arrival.js';

/** What became of a batch. */
export interface IngestReport {
  /** Those now in history, of every status. */
  readonly records: readonly HistoryRecord[];
  readonly rejected: readonly Rejection[];
  /** Online writes that lost a race and were made again. */
  conflicts: number;
}

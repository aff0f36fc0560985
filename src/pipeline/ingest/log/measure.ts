/** Reports live traffic to the store's metrics. Imports are not traffic. */

import { HeadwaterError } from '../../../kernel/errors.js';
import type { Commit } from '../../../storage/history/commit-file.js';
import { IMPORT_LOG } from '../../../storage/history/keys.js';
import type { ReadableStore } from '../../../storage/store.js';

/** Called by whoever applies the commit, so that one finished after a crash shows its real freshness. */
export function measureCommit({ metrics, clock }: ReadableStore, { header, records }: Commit, conflicts: number): void {
  if (!metrics || header.log === IMPORT_LOG) return;
  const now = clock.now();
  const freshness: number[] = [];
  let repeated = 0;
  for (const { status, knownTime } of records) {
    if (status === 'counted') freshness.push(Math.max(0, now - knownTime));
    else if (status === 'duplicate') repeated++;
  }
  const measures = {
    Freshness: freshness,
    RecordsAccepted: records.length,
    RecordsLate: records.length - freshness.length - repeated,
    RecordsRepeated: repeated,
    WriteConflicts: conflicts,
  };
  metrics.record(measures, header.source);
}

/** Times a batch, or counts its failure. A caller's mistake is not the store's failure. */
export async function measureBatch<T>(
  { metrics, clock }: ReadableStore,
  { source, log }: { source: string; log: string },
  batch: Promise<T>,
): Promise<T> {
  if (!metrics || log === IMPORT_LOG) return batch;
  const started = clock.now();
  try {
    const result = await batch;
    metrics.record({ BatchTime: clock.now() - started }, source);
    return result;
  } catch (error) {
    const isMistake = error instanceof HeadwaterError && ['invalid_input', 'not_found'].includes(error.code);
    if (!isMistake) metrics.record({ WriteFailures: 1 }, source);
    throw error;
  }
}

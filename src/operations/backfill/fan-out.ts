/** Hands a large backfill to a job, and starts it again if it ends without the switch. */

import { HeadwaterError } from '../../kernel/errors.js';
import type { JobRunner } from '../../pipeline/jobs/job.js';
import { readDocument, updateDocument } from '../../storage/documents.js';
import { findParts, type HistoryPart } from '../../storage/history/parts.js';
import type { Release } from '../../storage/registry/state.js';
import type { Store } from '../../storage/store.js';
import { digest } from '../../storage/support/digest.js';
import { type Delegate, viewsToFill } from '../releases/next-release.js';
import { readingOf } from './reading.js';

/** Of the history that a backfill reads, for each slice. A backfill with no more than this stays in one process. */
export const SLICE_BYTES = 8 * 1024 * 1024;
export const BACKFILLS_PREFIX = 'backfills/';

const JOB_KEY = 'schedule/backfill';
const RETRY_MS = 5 * 60_000;

interface JobRecord {
  readonly id: string;
  readonly startedAt: number;
  readonly failure?: string;
}

/** A job's id starts with its release's. */
export const releaseId = ({ definitions, views }: Pick<Release, 'definitions' | 'views'>): string =>
  digest([definitions, views]);

export const bytesOf = (parts: readonly HistoryPart[]): number => parts.reduce((sum, { bytes }) => sum + bytes, 0);

export async function recordFailure(store: Store, id: string, failure: string): Promise<void> {
  await updateDocument<JobRecord>(store, JOB_KEY, (job) =>
    job?.id === id && !job.failure ? { ...job, failure } : undefined,
  );
}

export async function deleteSlices({ objects }: Store, id = ''): Promise<void> {
  await objects.delete((await objects.list(BACKFILLS_PREFIX + id)).map(({ key }) => key));
}

export function fanOut(store: Store, runner: JobRunner, sliceBytes = SLICE_BYTES): Delegate {
  return async (snapshot) => {
    const release = releaseId(snapshot.next!);
    const last = await readDocument<JobRecord>(store.online, JOB_KEY);
    const startedAt = store.clock.now();
    if (last?.id.startsWith(release)) {
      const isRunning = await runner.isRunning(last.id);
      // Whoever recorded the job may have died before starting it. Starting twice runs it once.
      if (isRunning === undefined) await runner.start(last.id);
      if (isRunning !== false || startedAt - last.startedAt < RETRY_MS) return true;
    } else {
      let bytes = 0;
      for (const views of await viewsToFill(store, snapshot)) {
        const { filter } = await readingOf(store, snapshot, views);
        bytes += bytesOf((await findParts(store.objects, views[0]!.source.name, filter)).parts);
      }
      if (bytes <= sliceBytes) return false;
    }
    const id = `${release}-${startedAt}`;
    const job = await updateDocument<JobRecord>(store, JOB_KEY, (old) =>
      old?.id === last?.id ? { id, startedAt } : undefined,
    );
    if (last) await deleteSlices(store, last.id);
    await runner.start(job!.id);
    if (!last?.id.startsWith(release) || !last.failure) return true;
    throw new HeadwaterError('unavailable', `The backfill failed, and has been started again: ${last.failure}`);
  };
}

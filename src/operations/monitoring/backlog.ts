/** What is waiting in a store: rejected records, and jobs. */

import { plural } from '../../kernel/plural.js';
import type { Selection } from '../../pipeline/ingest/redrive/dead-letters.js';
import { listWaiting } from '../../pipeline/ingest/redrive/list.js';
import type { JobRunner } from '../../pipeline/jobs/job.js';
import { isId, TRAINING_PREFIX } from '../../pipeline/training/dataset/manifest.js';
import { jobState } from '../../pipeline/training/jobs/training-job.js';
import type { ObjectStore } from '../../storage/ports.js';
import type { Store } from '../../storage/store.js';

const MOST_REJECTS = 5000;
const RECENT_JOBS = 8;

export interface RejectGroup {
  readonly source: string;
  /** The newest of the reasons that differ only in the value that they quote. */
  reason: string;
  at: string;
  count: number;
}

export interface Rejects {
  readonly groups: readonly RejectGroup[];
  /** There are more than were read. */
  readonly isPartial: boolean;
}

export async function rejectsByReason(objects: ObjectStore, selection: Selection): Promise<Rejects> {
  const groups = new Map<string, RejectGroup>();
  let read = 0;
  for await (const waiting of listWaiting(objects, selection)) {
    if (++read > MOST_REJECTS) break;
    const { source, reason, at } = waiting;
    const [column = ''] = /^column "[^"]*"/.exec(reason) ?? [];
    const kind = JSON.stringify([source, column, reason.replace(/"(?:[^"\\]|\\.)*"|\d+/g, '')]);
    const group = groups.get(kind) ?? { source, reason, at, count: 0 };
    groups.set(kind, at > group.at ? Object.assign(group, { reason, at }) : group);
    group.count += waiting.kind === 'batch' ? waiting.records : 1;
  }
  return { groups: [...groups.values()].sort((a, b) => b.count - a.count), isPartial: read > MOST_REJECTS };
}

export interface Job {
  readonly kind: 'Backfill' | 'Training set';
  readonly id: string;
  readonly state: 'running' | 'succeeded' | 'failed';
  readonly detail: string;
}

/** Any backfill that is under way, and the newest training sets. */
export async function recentJobs(store: Store, runner: JobRunner): Promise<Job[]> {
  const { next } = await store.registry.current();
  const detail = 'Filling changed views from history';
  const jobs: Job[] = next ? [{ kind: 'Backfill', id: next.definitions, state: 'running', detail }] : [];
  for (const id of (await store.objects.folders(TRAINING_PREFIX)).filter(isId).sort().reverse().slice(0, RECENT_JOBS)) {
    // One that is being built without a job has a folder before it has a record.
    const job = await jobState(store, runner, id).catch(() => undefined);
    const about = { kind: 'Training set', id } as const;
    if (job?.state === 'succeeded')
      jobs.push({ ...about, state: job.state, detail: `${plural(job.summary.rows, 'row')} of ${job.summary.set}` });
    if (job?.state === 'failed') jobs.push({ ...about, state: job.state, detail: job.error.message });
    if (job?.state === 'running')
      jobs.push({ ...about, state: job.state, detail: `${job.slices.done} of ${job.slices.total ?? '?'} slices` });
  }
  return jobs;
}

/** Runs jobs on cron schedules. Maintenance asks what is due, so a schedule needs no resource of its own. */

import { HeadwaterError, messageOf } from '../../kernel/errors.js';
import type { Schedule } from '../../kernel/plan.js';
import { DAY_MS } from '../../kernel/time.js';
import { isInFuture } from '../../storage/clock.js';
import { decodeDocument, readDocument, updateDocument } from '../../storage/documents.js';
import { withLease } from '../../storage/lease.js';
import type { Store } from '../../storage/store.js';
import { Deadline } from '../../storage/support/deadline.js';
import { tryAll } from '../../storage/support/try-all.js';
import { nextTime } from '../cron.js';

export interface ScheduledJob {
  /** Names the job's record in the online store, such as `publish/user_profile`. */
  readonly name: string;
  readonly schedule: Schedule;
  /**
   * Must be safe to repeat. Times that were missed lead to one run, not one each. A run that its deadline cuts short
   * stays due, and goes on the next minute.
   */
  run(store: Store, deadline: Deadline): Promise<unknown>;
}

interface JobRecord {
  /** Every scheduled time up to this one has been dealt with. */
  readonly through: number;
  readonly failedAt?: number;
  /** When its deadline last cut it short. */
  readonly stoppedAt?: number;
}

const RETRY_MS = 5 * 60_000;
/** A run ends, and frees its lease, a little before the second maintenance after its own begins. */
export const TURN_MS = 100_000;
/** How long past its next time a record is kept, so that those of jobs that are gone do not stay. */
const KEPT_MS = 400 * DAY_MS;

const keyOf = ({ name }: ScheduledJob): string => `schedule/${name}`;

/** A record that was made while the clock was ahead would hold its job up until then. */
const isUsable = (record: JobRecord | undefined, now: number): boolean => !!record && !isInFuture(record.through, now);

const isDue = ({ schedule }: ScheduledJob, record: JobRecord | undefined, now: number): boolean =>
  !!record && nextTime(schedule, record.through) <= now && Math.abs(now - (record.failedAt ?? 0)) >= RETRY_MS;

async function note(store: Store, job: ScheduledJob, change: (old?: JobRecord) => JobRecord | undefined) {
  await updateDocument<JobRecord>(store, keyOf(job), change, nextTime(job.schedule, store.clock.now()) + KEPT_MS);
}

async function run(store: Store, job: ScheduledJob): Promise<void> {
  const now = store.clock.now();
  if (!isDue(job, await readDocument<JobRecord>(store.online, keyOf(job)), now)) return;
  const deadline = Deadline.after(store.clock, TURN_MS);
  try {
    await job.run(store, deadline);
  } catch (error) {
    await note(store, job, (old) => old && { ...old, failedAt: store.clock.now() });
    const code = error instanceof HeadwaterError ? error.code : 'unavailable';
    throw new HeadwaterError(code, `The scheduled job ${job.name} failed: ${messageOf(error)}`, { cause: error });
  }
  await note(store, job, (old) =>
    deadline.cutShort ? old && { through: old.through, stoppedAt: store.clock.now() } : { through: now },
  );
}

/**
 * Gives each job that is due a turn, and starts none after `deadline`. Those that used up their last turn go last.
 * One job's failure does not hold up the others. It is thrown at the end, and tried again five minutes later.
 */
export async function runDueJobs(
  store: Store,
  jobs: readonly ScheduledJob[],
  deadline = Deadline.never(),
): Promise<void> {
  const items = await store.online.get(jobs.map(keyOf));
  const queue = jobs.map((job, index) => {
    const item = items[index];
    return { job, record: item && decodeDocument<JobRecord>(item.data, `Online item ${keyOf(job)}`) };
  });
  queue.sort((a, b) => (a.record?.stoppedAt ?? 0) - (b.record?.stoppedAt ?? 0));
  await tryAll(queue, async ({ job, record }) => {
    const now = store.clock.now();
    // A new job waits for its first time.
    if (!isUsable(record, now)) await note(store, job, (old) => (isUsable(old, now) ? undefined : { through: now }));
    else if (isDue(job, record, now) && !deadline.shouldStop())
      await withLease(store, keyOf(job), () => run(store, job));
  });
}

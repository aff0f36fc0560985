/** Runs jobs on cron schedules. Maintenance asks what is due, so a schedule needs no resource of its own. */

import { HeadwaterError, messageOf } from '../../kernel/errors.js';
import type { Schedule } from '../../kernel/plan.js';
import { readDocument, updateDocument } from '../../storage/documents.js';
import type { Store } from '../../storage/store.js';
import { Deadline } from '../../storage/support/deadline.js';
import { nextTime } from '../cron.js';
import { withLease } from './lease.js';
import { tryAll } from './try-all.js';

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
}

const RETRY_MS = 5 * 60_000;
const RUN_MS = 5 * 60_000;

async function runIfDue(store: Store, job: ScheduledJob): Promise<void> {
  const key = `schedule/${job.name}`;
  const now = store.clock.now();
  const isDue = async (): Promise<boolean> => {
    const record = await readDocument<JobRecord>(store.online, key);
    // A new job waits for its first time.
    if (!record) await updateDocument<JobRecord>(store, key, (old) => (old ? undefined : { through: now }));
    return !!record && nextTime(job.schedule, record.through) <= now && now - (record.failedAt ?? 0) >= RETRY_MS;
  };
  if (!(await isDue())) return;
  await withLease(store, key, async () => {
    if (!(await isDue())) return;
    const deadline = Deadline.after(store.clock, RUN_MS);
    try {
      await job.run(store, deadline);
    } catch (error) {
      await updateDocument<JobRecord>(store, key, (old) => old && { ...old, failedAt: store.clock.now() });
      const code = error instanceof HeadwaterError ? error.code : 'unavailable';
      throw new HeadwaterError(code, `The scheduled job ${job.name} failed: ${messageOf(error)}`, { cause: error });
    }
    if (!deadline.cutShort) await updateDocument<JobRecord>(store, key, () => ({ through: now }));
  });
}

/** One job's failure does not hold up the others. It is thrown at the end, and tried again five minutes later. */
export async function runDueJobs(store: Store, jobs: readonly ScheduledJob[]): Promise<void> {
  await tryAll(jobs, (job) => runIfDue(store, job));
}

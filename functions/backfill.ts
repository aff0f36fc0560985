import { backfillJob } from '../src/operations/backfill/backfill-job.js';
import { type JobEvent, runStep } from '../src/pipeline/jobs/steps.js';
import { setting } from './environment.js';
import { store } from './store.js';

const job = backfillJob(Number(setting('backfillSliceBytes')));
const limits = JSON.parse(setting('stepLimits'));

export const handler = (event: JobEvent) => runStep(job, store, event, limits);

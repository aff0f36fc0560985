import { backfillJob } from '../src/operations/backfill/backfill-job.js';
import { type JobStep, runStep } from '../src/pipeline/sliced-job.js';
import { setting } from './environment.js';
import { store } from './store.js';

const job = backfillJob(Number(setting('backfillSliceBytes')));

export const handler = (event: JobStep) => runStep(job, store, event);

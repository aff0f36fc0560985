import { type JobStep, runStep } from '../src/pipeline/sliced-job.js';
import { TRAINING_JOB } from '../src/pipeline/training/jobs/training-steps.js';
import { store } from './store.js';

export const handler = (event: JobStep) => runStep(TRAINING_JOB, store, event);

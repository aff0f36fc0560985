import { type JobEvent, runStep } from '../src/pipeline/jobs/steps.js';
import { TRAINING_JOB } from '../src/pipeline/training/jobs/training-steps.js';
import { setting } from './environment.js';
import { store } from './store.js';

const limits = JSON.parse(setting('stepLimits'));

export const handler = (event: JobEvent) => runStep(TRAINING_JOB, store, event, limits);

/** Runs one step of a job on an embedded store, as its Lambda does on S3. */
import { openEmbedded } from '../../src/adapters/embedded/open.js';
import { runStep } from '../../src/pipeline/jobs/steps.js';
import { TRAINING_JOB } from '../../src/pipeline/training/jobs/training-steps.js';

const [data, event, limits] = process.argv.slice(2) as [string, string, string];
const store = await openEmbedded(data);
console.log(JSON.stringify(await runStep(TRAINING_JOB, store, JSON.parse(event), JSON.parse(limits))));
await store.close();

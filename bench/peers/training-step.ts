/** Runs one step of a training-set job on an embedded store, as its Lambda does on S3. */
import { openEmbedded } from '../../src/adapters/embedded/open.js';
import { runStep } from '../../src/pipeline/sliced-job.js';
import { TRAINING_JOB } from '../../src/pipeline/training/jobs/training-steps.js';

const store = await openEmbedded(process.argv[2]!);
console.log(JSON.stringify(await runStep(TRAINING_JOB, store, JSON.parse(process.argv[3]!))));
await store.close();

/** Where a command's training-set jobs run. */
import { OUTPUTS } from '../../adapters/aws/deployment.js';
import type { OpenStack } from '../../adapters/deployed/stack.js';
import type { JobRunner } from '../../pipeline/jobs/job.js';
import { localRunner } from '../../pipeline/jobs/steps.js';
import type { Context } from './context.js';

export async function stackTrainingRunner({ outputs }: OpenStack): Promise<JobRunner> {
  const { stateMachineRunner } = await import('../../adapters/aws/step-functions.js');
  return stateMachineRunner(outputs.get(OUTPUTS.trainingJob)!);
}

export async function trainingRunner({ store, stack }: Context): Promise<JobRunner> {
  if (stack) return stackTrainingRunner(stack);
  return localRunner(store, async () => (await import('../../pipeline/training/jobs/training-steps.js')).TRAINING_JOB);
}

import { DescribeExecutionCommand, SFNClient, StartExecutionCommand } from '@aws-sdk/client-sfn';
import type { JobRunner } from '../../pipeline/jobs/job.js';
import { systemClock } from '../../storage/ports.js';
import { clientSettings, nameOf, retrying } from './calls.js';

/** Runs jobs on a state machine. An execution is named by its job's id, so starting one twice runs it once. */
export function stateMachineRunner(
  stateMachineArn: string,
  client: Pick<SFNClient, 'send'> = new SFNClient(clientSettings(30_000)),
): JobRunner {
  const unless = (name: string) => (error: unknown) => {
    if (nameOf(error) !== name) throw error;
  };
  return {
    async start(id) {
      const command = new StartExecutionCommand({ stateMachineArn, name: id, input: JSON.stringify({ id }) });
      await retrying(systemClock, `Starting job ${id}`, () =>
        client.send(command).catch(unless('ExecutionAlreadyExists')),
      );
    },
    async isRunning(id) {
      const executionArn = `${stateMachineArn.replace(':stateMachine:', ':execution:')}:${id}`;
      const execution = await retrying(systemClock, `Reading job ${id}`, () =>
        client.send(new DescribeExecutionCommand({ executionArn })).catch(unless('ExecutionDoesNotExist')),
      );
      // Step Functions is eventually consistent, so an execution that has just started may not be found yet.
      return execution ? execution.status === 'RUNNING' : undefined;
    },
  };
}

import { GetExecutionHistoryCommand, SFNClient } from '@aws-sdk/client-sfn';

/** How many workers shared each stage of a job, from its execution's history. */
export async function workersByStage(executionArn: string): Promise<number[]> {
  const { events } = await new SFNClient().send(new GetExecutionHistoryCommand({ executionArn, maxResults: 1000 }));
  const entered = events.map((event) => event.stateEnteredEventDetails).filter((state) => state?.name === 'Workers');
  return entered.map(({ input }) => JSON.parse(input).workers.length);
}

/** The state machine that drives a `SlicedJob` (src/pipeline/sliced-job.ts). An execution's input is `{ id }`. */
import { Duration } from 'aws-cdk-lib';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import {
  DefinitionBody,
  Fail,
  JsonPath,
  Map as MapState,
  StateMachine,
  TaskInput,
} from 'aws-cdk-lib/aws-stepfunctions';
import { LambdaInvoke } from 'aws-cdk-lib/aws-stepfunctions-tasks';
import { Construct } from 'constructs';
import { type JobStep, PERMANENT_FAILURE } from '../src/pipeline/sliced-job.js';
import { acknowledge } from './acknowledge.js';

/** An inline Map runs no more than this at once. */
const CONCURRENT_SLICES = 40;

/** `worker` passes each event to `runStep`. */
export function addSlicedJob(parent: Construct, id: string, worker: IFunction): StateMachine {
  const scope = new Construct(parent, id);
  const invoke = (name: string, step: JobStep['step'], fields = {}, resultPath: string = JsonPath.DISCARD) =>
    new LambdaInvoke(scope, name, {
      lambdaFunction: worker,
      payload: TaskInput.fromObject({ step, id: JsonPath.stringAt('$.id'), ...fields }),
      payloadResponseOnly: true,
      retryOnServiceExceptions: false,
      resultPath,
    })
      .addRetry({ errors: [PERMANENT_FAILURE], maxAttempts: 0 })
      // A new account may run only ten Lambdas at once, so a slice can wait a long time for its turn.
      .addRetry({
        errors: ['Lambda.TooManyRequestsException'],
        interval: Duration.seconds(5),
        maxDelay: Duration.minutes(2),
        maxAttempts: 40,
      })
      .addRetry({ errors: ['States.ALL'], interval: Duration.seconds(2), maxAttempts: 2 });

  const prepare = invoke('Prepare', 'prepare', {}, '$.prepared');
  const slices = new MapState(scope, 'Slices', {
    itemsPath: '$.prepared.slices',
    itemSelector: { id: JsonPath.stringAt('$.id'), slice: JsonPath.numberAt('$$.Map.Item.Value') },
    maxConcurrency: CONCURRENT_SLICES,
    resultPath: JsonPath.DISCARD,
  }).itemProcessor(invoke('Slice', 'slice', { slice: JsonPath.numberAt('$.slice') }));
  const assemble = invoke('Assemble', 'assemble');
  const fail = invoke('RecordFailure', 'fail', { error: JsonPath.objectAt('$.error') }).next(new Fail(scope, 'Failed'));
  for (const state of [prepare, slices, assemble]) state.addCatch(fail, { resultPath: '$.error' });

  const machine = new StateMachine(scope, 'StateMachine', {
    definitionBody: DefinitionBody.fromChainable(prepare.next(slices).next(assemble)),
    timeout: Duration.days(1),
  });
  acknowledge(machine, {
    IAM5: 'It may invoke any version of its one function.',
    SF1: 'A standard execution keeps its own history, and the function logs each failure.',
    SF2: 'The execution history already times each step.',
  });
  return machine;
}

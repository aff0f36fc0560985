/**
 * Work too large for one machine, as steps that share nothing but the store. Each step may run anywhere, and may
 * run again after a failure. On AWS a state machine drives them (infra/sliced-job.ts).
 */
import { type ErrorCode, HeadwaterError, messageOf } from '../kernel/errors.js';
import type { Store } from '../storage/store.js';

/** Step Functions keeps 25,000 events for an execution, and a slice takes about seven. */
export const MAX_SLICES = 2500;

export interface JobError {
  readonly code: ErrorCode;
  readonly message: string;
}

export interface SlicedJob {
  /** Gives the number of slices. */
  prepare(store: Store, id: string): Promise<number>;
  runSlice(store: Store, id: string, slice: number): Promise<void>;
  assemble(store: Store, id: string): Promise<void>;
  /** Records that the job has ended badly. It may be told more than once, and the first time gives the cause. */
  fail(store: Store, id: string, error: JobError): Promise<void>;
}

/** Starts jobs of one kind, wherever they run. */
export interface JobRunner {
  start(id: string): Promise<void>;
  /** Undefined when the runner cannot tell. */
  isRunning(id: string): Promise<boolean | undefined>;
}

export type JobStep = { readonly id: string } & (
  | { readonly step: 'prepare' | 'assemble' }
  | { readonly step: 'slice'; readonly slice: number }
  | { readonly step: 'fail'; readonly error: { readonly Error?: string; readonly Cause?: string } }
);

/** The name of an error that a retry would only repeat. */
export const PERMANENT_FAILURE = 'PermanentFailure';

function jobError(error: unknown): JobError {
  if (error instanceof HeadwaterError) return { code: error.code, message: error.message };
  return { code: 'unavailable', message: `The job failed: ${messageOf(error)}` };
}

/** A Lambda's failure reaches the state machine as JSON text; a timeout, as plain text. */
function causeOf({ Error: name, Cause: cause = '' }: { Error?: string; Cause?: string }): string {
  try {
    return `${name}: ${JSON.parse(cause).errorMessage ?? cause}`;
  } catch {
    return `${name}: ${cause}`;
  }
}

/** Runs one of the state machine's steps. Its answer to `prepare` lists the slices, for the Map state. */
export async function runStep(job: SlicedJob, store: Store, event: JobStep): Promise<{ slices?: number[] }> {
  const { id } = event;
  try {
    if (event.step === 'prepare') return { slices: [...Array(await job.prepare(store, id)).keys()] };
    if (event.step === 'slice') await job.runSlice(store, id, event.slice);
    else if (event.step === 'fail') await job.fail(store, id, jobError(causeOf(event.error)));
    else await job.assemble(store, id);
    return {};
  } catch (error) {
    if (!(error instanceof HeadwaterError) || error.code === 'unavailable') throw error;
    await job.fail(store, id, jobError(error));
    throw Object.assign(new Error(error.message), { name: PERMANENT_FAILURE });
  }
}

/** Runs jobs in this process, one at a time so that their memory does not add up. `load` defers loading DuckDB. */
export function localRunner(store: Store, load: () => Promise<SlicedJob>): JobRunner {
  const running = new Set<string>();
  let queue: Promise<unknown> = Promise.resolve();
  const run = async (id: string): Promise<void> => {
    const job = await load();
    try {
      const slices = await job.prepare(store, id);
      for (let slice = 0; slice < slices; slice++) await job.runSlice(store, id, slice);
      await job.assemble(store, id);
    } catch (error) {
      await job.fail(store, id, jobError(error));
    }
  };
  return {
    async start(id) {
      running.add(id);
      // A job that could not even record its failure is reported as stopped, once it is no longer running.
      const forget = () => running.delete(id);
      queue = queue.then(() => run(id)).then(forget, forget);
    },
    isRunning: async (id) => running.has(id),
  };
}

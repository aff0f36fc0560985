/** A training-set job as its callers see it: what is asked, and how it stands. Nothing here needs DuckDB. */
import type { Store } from '../../../storage/store.js';
import type { JobError, JobRunner } from '../../sliced-job.js';
import {
  type Manifest,
  type Recipe,
  readPart,
  summaryOf,
  type TrainingSummary,
  trainingKey,
  unknownId,
  workKey,
  writePart,
} from '../dataset/manifest.js';
import type { TrainingOptions } from '../dataset/request.js';

/** Labels that wait under the `workKey` of `id`: the job's own, or an upload's. */
export interface WaitingLabels {
  readonly id: string;
  readonly name: 'labels.jsonl' | 'labels.parquet';
}

/** A `drafted` job's caller has read the labels itself, and put them under `labelsKey`. */
export type TrainingJob = {
  readonly slices?: number;
  /** The result will be rewritten as CSV, so it keeps the caller's cells as they were spelt. */
  readonly asText?: boolean;
} & (
  | { readonly kind: 'request'; readonly options: TrainingOptions; readonly labels: WaitingLabels | null }
  | { readonly kind: 'drafted'; readonly recipe: Recipe }
  | { readonly kind: 'reproduce'; readonly id: string; readonly force: boolean }
);

export type Outcome =
  | { readonly state: 'succeeded'; readonly summary: TrainingSummary }
  | { readonly state: 'failed'; readonly error: JobError };

interface Running {
  readonly state: 'running';
  /** `total` is null until history has been cut into slices. */
  readonly slices: { readonly done: number; readonly total: number | null };
}

/** With `hasResult`, the rows are under `resultKey`. */
export type JobState = (Outcome | Running) & { readonly hasResult?: boolean };

export const resultKey = (id: string): string => trainingKey(id, 'result.parquet');

export const sweptKey = (id: string, slice: number | ''): string => workKey(id, `swept/${slice}`);

export async function submitJob(
  { objects, clock }: Store,
  runner: JobRunner,
  id: string,
  job: TrainingJob,
): Promise<void> {
  await writePart(objects, id, 'job', { ...job, submittedAt: clock.now() });
  await runner.start(id);
}

/** How long a job that its runner does not know is taken to be starting. */
const STARTING_MS = 60_000;

const STOPPED: JobError = { code: 'unavailable', message: 'The job was stopped before it ended. Submit it again.' };

export async function jobState({ objects, clock }: Store, runner: JobRunner, id: string): Promise<JobState> {
  const ended = async (): Promise<JobState | undefined> => {
    const outcome = await readPart<Outcome>(objects, id, 'outcome');
    return outcome && { ...outcome, hasResult: outcome.state === 'succeeded' };
  };
  const outcome = await ended();
  if (outcome) return outcome;
  const job = await readPart<{ submittedAt: number }>(objects, id, 'job');
  if (!job) {
    // A set that was built without a job went straight to its caller's file.
    const manifest = await readPart<Manifest>(objects, id, 'manifest');
    if (manifest) return { state: 'succeeded', summary: summaryOf(manifest) };
    throw unknownId(id);
  }
  const isRunning = (await runner.isRunning(id)) ?? clock.now() - job.submittedAt < STARTING_MS;
  if (!isRunning) return (await ended()) ?? { state: 'failed', error: STOPPED };
  const plan = await readPart<{ slices: unknown[] }>(objects, id, 'plan');
  const done = (await objects.list(sweptKey(id, ''))).length;
  return { state: 'running', slices: { done, total: plan?.slices.length ?? null } };
}

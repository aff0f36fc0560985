/**
 * Work too large for one machine, as a series of stages. A stage's tasks share nothing but the store. Each may run
 * anywhere, die, or run twice at once. On AWS a state machine drives them (infra/staged-job.ts).
 */
import type { ErrorCode } from '../../kernel/errors.js';
import type { Store } from '../../storage/store.js';
import type { Budget } from './limits.js';

export interface JobError {
  readonly code: ErrorCode;
  readonly message: string;
}

/** Where a piece of a job runs, and what it may use. */
export interface Step {
  readonly store: Store;
  readonly id: string;
  /** The prefix of the job's working files. */
  readonly folder: string;
  readonly budget: Budget;
  /** A long task should pause once this is true. */
  isOutOfTime(): boolean;
}

/** A task's answer when it has run out of time. It is run again, and given `resumeAt`. */
export class Paused {
  constructor(readonly resumeAt: number) {}
}

/** `Plan` is what all its tasks share. It, the tasks and their results are kept as JSON. */
export interface Stage<Plan = unknown, Task = unknown, Result = unknown> {
  readonly name: string;
  /** Only one attempt's result is kept, so a file that can differ between attempts needs a name of its own. */
  run(step: Step, plan: Plan, task: Task, resumeAt: number): Promise<Result | Paused>;
  /** Takes the results in the tasks' order. Gives the next stage, or else ends the job. */
  finish(step: Step, plan: Plan, results: Result[]): Promise<PlannedStage | undefined>;
}

export interface PlannedStage {
  readonly name: string;
  readonly plan: unknown;
  readonly tasks: readonly unknown[];
}

export function planned<Plan, Task, Result>(
  { name }: Stage<Plan, Task, Result>,
  plan: NoInfer<Plan>,
  tasks: readonly NoInfer<Task>[],
): PlannedStage {
  return { name, plan, tasks };
}

export interface StagedJob {
  readonly stages: readonly Stage[];
  folder(id: string): string;
  /** Gives the first stage. */
  start(step: Step): Promise<PlannedStage | undefined>;
  /** Whether nothing is left to do, because it has succeeded, failed or been overtaken. */
  isOver(store: Store, id: string): Promise<boolean>;
  /** It may be told more than once, and the first time gives the cause. */
  recordFailure(store: Store, id: string, error: JobError): Promise<void>;
  /** Deletes the working files of a job that is over. */
  cleanUp(store: Store, id: string): Promise<void>;
}

/** Starts jobs of one kind, wherever they run. */
export interface JobRunner {
  start(id: string): Promise<void>;
  /** Undefined when the runner cannot tell. */
  isRunning(id: string): Promise<boolean | undefined>;
}

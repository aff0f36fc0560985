/** Step Functions, as it runs a staged job: each step is a Lambda that can die, or go on beside its own retry. */
import type { JobRunner, StagedJob } from '../../../src/pipeline/jobs/job.js';
import { WORKER_LIMITS } from '../../../src/pipeline/jobs/limits.js';
import { PERMANENT_FAILURE, runStep } from '../../../src/pipeline/jobs/steps.js';
import type { World } from './world.js';

/** Small enough that a stage has several tasks. */
const LIMITS = { ...WORKER_LIMITS, taskBytes: 60_000 };
const ATTEMPTS = 4;

export class StateMachine implements JobRunner {
  readonly #running = new Map<string, boolean>();

  constructor(
    private readonly world: World,
    private readonly name: string,
    private readonly job: StagedJob,
  ) {}

  async start(id: string) {
    if (this.#running.has(id)) return;
    this.#running.set(id, true);
    this.world.background(this.#execute(id).finally(() => this.#running.set(id, false)));
  }

  async isRunning(id: string) {
    return this.#running.get(id);
  }

  /** Undefined if every attempt failed. */
  async #step(event) {
    const { world } = this;
    const step = ({ store }) =>
      runStep(this.job, store, event, LIMITS).catch((error) => {
        if (error.name !== PERMANENT_FAILURE) throw error;
        // A step can outlive its job; and an erasure or a newer release takes a backfill's files from under it.
        const mayLoseFiles = !this.#running.get(event.id) || this.name === 'backfill job';
        if (mayLoseFiles && /working files .* are gone/.test(error.message)) return undefined;
        world.problems.push(`A ${this.name} failed for good: ${error.message}`);
      });
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      await world.scheduler.sleep(world.random.int(1, 50));
      const outcome = await world.invoke(`step of a ${this.name}`, step, { calls: 20 });
      if (outcome) return outcome.value;
    }
  }

  async #work(first) {
    let event = first;
    while (event && !event.isDone) event = await this.#step(event);
    return event;
  }

  async #execute(id: string) {
    let event = await this.#step({ step: 'plan', id });
    while (event && !event.isDone) {
      if (event.workers.length > 1) this.world.note(`stage of a ${this.name} with several workers`);
      const worked = await Promise.all(event.workers.map((worker) => this.#work(worker)));
      event = worked.every(Boolean) && (await this.#step(event));
    }
    if (event) this.world.note(`${this.name} finished`);
    else await this.#step({ step: 'fail', id, error: { Error: 'States.TaskFailed' } });
  }
}

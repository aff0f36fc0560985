import { lstatSync, readdirSync } from 'node:fs';
import path from 'node:path';
import type { StagedJob } from '../../src/pipeline/jobs/job.js';
import type { StepLimits } from '../../src/pipeline/jobs/limits.js';
import { progressOf } from '../../src/pipeline/jobs/records.js';
import { runStep } from '../../src/pipeline/jobs/steps.js';
import type { Store } from '../../src/storage/store.js';
import { seeded } from './random.js';

export const IDLE_RUNNER = { start: async () => {}, isRunning: async () => true };

class Died extends Error {}

/** A store whose process dies just before, or just after, one of its next few writes of an object. */
function doomed(store: Store, lives: number): Store {
  const objects = new Proxy(store.objects, {
    get(target, name) {
      const member = target[name];
      if (name !== 'put' && name !== 'create') return typeof member === 'function' ? member.bind(target) : member;
      return async (...args) => {
        if (lives-- <= 0) throw new Died();
        const answer = await member.apply(target, args);
        if (lives-- <= 0) throw new Died();
        return answer;
      };
    },
  });
  return { ...store, objects };
}

/**
 * Runs a job as its state machine might at worst: workers go in reverse, and a step may first die halfway, or run
 * twice at once. Gives the number of tasks in each stage.
 */
export async function runRoughly(
  job: StagedJob,
  store: Store,
  id: string,
  limits: StepLimits,
  beforeStage?: (name: string) => Promise<void>,
): Promise<Record<string, number>> {
  const { int } = seeded(7);
  const run = async (event) => {
    const fate = int(0, 3);
    const attempt = (on = store) => runStep(job, on, event, limits);
    if (fate === 0) {
      await attempt(doomed(store, int(0, 3))).catch((error) => {
        if (!(error instanceof Died)) throw error;
      });
    }
    return fate === 1 ? (await Promise.all([attempt(), attempt()]))[1] : attempt();
  };
  const tasks = {};
  for (let event = await run({ step: 'plan', id }); !event.isDone; event = await run(event)) {
    const { name, total } = (await progressOf(store.objects, job.folder(id))).at(-1);
    tasks[name] = total;
    await beforeStage?.(name);
    for (let worker of event.workers.toReversed()) while (!worker.isDone) worker = await run(worker);
  }
  return tasks;
}

/** The disk that a folder's files take. A sparse file counts only for what was written. */
export function bytesOnDisk(folder: string): number {
  try {
    const names = readdirSync(folder, { recursive: true, encoding: 'utf8' });
    return names.reduce(
      (sum, name) => sum + (lstatSync(path.join(folder, name), { throwIfNoEntry: false })?.blocks ?? 0) * 512,
      0,
    );
  } catch {
    // A folder went while it was being counted.
    return 0;
  }
}

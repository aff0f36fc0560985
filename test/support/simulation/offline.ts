/** The offline path: in one process, without the label files and the manifest that would double its cost; or as a job. */
import { ROW } from '../../../src/formats/files/types.js';
import { toJson } from '../../../src/kernel/values.js';
import { newId } from '../../../src/pipeline/training/dataset/manifest.js';
import { jobFromBody } from '../../../src/pipeline/training/jobs/submission.js';
import { jobState, resultKeys, submitJob } from '../../../src/pipeline/training/jobs/training-job.js';
import { TRAINING_JOB } from '../../../src/pipeline/training/jobs/training-steps.js';
import { featuresAt } from '../../../src/pipeline/training/join/features-at.js';
import { ANY_CHECKPOINT } from '../../../src/pipeline/training/join/histories.js';
import { downloadFiles, parquetSql } from '../../../src/storage/duckdb/parquet.js';
import { identifier, sqlType } from '../../../src/storage/duckdb/text.js';
import { type Workspace, withWorkspace } from '../../../src/storage/duckdb/workspace.js';
import type { Definitions } from '../../../src/storage/registry/definitions.js';
import { iso } from '../project.js';
import type { Process } from './process.js';
import { StateMachine } from './state-machine.js';
import { Upkeep } from './upkeep.js';
import type { World } from './world.js';

type Asked = readonly { k: string; at: number }[];

const LABEL_COLUMNS = [
  { name: ROW, type: 'int' },
  { name: 'k', type: 'string' },
  { name: 'at', type: 'timestamp' },
] as const;

async function calmly<T>(world: World, work: (process: Process) => Promise<T>): Promise<T> {
  const outcome = await world.scheduler.run(() => world.invoke('training', work));
  if (!outcome) throw new Error('With no faults, the offline path failed.');
  return outcome.value;
}

/** `find` gives a relation with a row for each label, in order. */
async function rowsOf(
  world: World,
  definitions: Definitions,
  asked: Asked,
  find: (workspace: Workspace, store) => Promise<string>,
) {
  const { outputs } = definitions.catalog.sets.get('all');
  const columns = outputs.map(({ name, type }) => `${identifier(name)}::${sqlType(type)}`);
  const rows = await calmly(world, ({ store }) =>
    withWorkspace(store.scratch, async (workspace) => {
      await workspace.run('SET threads = 1');
      return workspace.rows(`SELECT ${columns} FROM ${await find(workspace, store)}`);
    }),
  );
  return rows.map((values, row) => ({
    k: asked[row].k,
    ...Object.fromEntries(outputs.map(({ name, type }, index) => [name, toJson(values[index], type)])),
  }));
}

export function offlineRows(world: World, definitions: Definitions, asked: Asked) {
  const set = definitions.catalog.sets.get('all');
  return rowsOf(world, definitions, asked, async (workspace, store) => {
    const writer = await workspace.createTable('labels', LABEL_COLUMNS);
    writer.append([asked.map((_, index) => index), asked.map(({ k }) => k), asked.map(({ at }) => at)]);
    writer.close();
    const labels = { relation: writer.table, time: 'at' };
    return (await featuresAt(workspace, store, { definitions, set, labels, ...ANY_CHECKPOINT })).relation;
  });
}

/** The job meets faults, and compactions that move its files. If its retries run out, it is run again without them. */
export async function rowsOfJob(world: World, definitions: Definitions, asked: Asked) {
  const machine = new StateMachine(world, 'training job', TRAINING_JOB);
  const upkeep = new Upkeep(world);
  const body = { set: 'all', timestamp: 'at', labels: asked.map(({ k, at }) => ({ k, at: iso(at) })) };
  for (const isCalm of [false, true]) {
    const id = await calmly(world, async ({ store }) => {
      const id = newId(store.clock);
      await submitJob(store, { start: async () => {} } as never, id, await jobFromBody(store, id, body));
      return id;
    });
    world.isCalm = isCalm;
    await world.scheduler.run(async () => {
      await machine.start(id);
      for (let left = 3; left > 0; left--) await world.scheduler.sleep(200).then(() => upkeep.compact());
    });
    world.isCalm = true;
    const state = await calmly(world, ({ store }) => jobState(store, machine, id));
    if (state.state !== 'succeeded') continue;
    return rowsOf(world, definitions, asked, async (workspace, { objects }) => {
      return `(${parquetSql(await downloadFiles(workspace, objects, resultKeys(id, state)))})`;
    });
  }
  throw new Error('With no faults, a training job failed.');
}

/** The offline path, without the label files and the manifest that would double its cost. */
import { ROW } from '../../../src/formats/files/types.js';
import { toJson } from '../../../src/kernel/values.js';
import { featuresAt } from '../../../src/pipeline/training/join/features-at.js';
import { identifier } from '../../../src/storage/duckdb/text.js';
import { withWorkspace } from '../../../src/storage/duckdb/workspace.js';
import type { Definitions } from '../../../src/storage/registry/definitions.js';
import type { World } from './world.js';

const LABEL_COLUMNS = [
  { name: ROW, type: 'int' },
  { name: 'k', type: 'string' },
  { name: 'at', type: 'timestamp' },
] as const;

export async function offlineRows(world: World, definitions: Definitions, asked: { k: string; at: number }[]) {
  const set = definitions.catalog.sets.get('all');
  const compute = ({ store }) =>
    withWorkspace(store.scratch, async (workspace) => {
      await workspace.run('SET threads = 1');
      const writer = await workspace.createTable('labels', LABEL_COLUMNS);
      writer.append([asked.map((_, index) => index), asked.map(({ k }) => k), asked.map(({ at }) => at)]);
      writer.close();
      const labels = { relation: writer.table, time: 'at' };
      const { relation } = await featuresAt(workspace, store, { definitions, set, labels });
      return workspace.rows(`SELECT ${set.outputs.map(({ name }) => identifier(name))} FROM ${relation}`);
    });
  const computed = await world.scheduler.run(() => world.invoke('training', compute));
  if (!computed) throw new Error('With no faults, the offline path failed.');
  return computed.value.map((values, row) => ({
    k: asked[row].k,
    ...Object.fromEntries(set.outputs.map(({ name, type }, index) => [name, toJson(values[index], type)])),
  }));
}

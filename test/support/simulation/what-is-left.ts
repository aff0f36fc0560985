/** Looks at what the stores hold in the end, whether or not a feature would show it. */
import { writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { SYSTEM } from '../../../src/kernel/layout.js';
import { type Workspace, withWorkspace } from '../../../src/storage/duckdb/workspace.js';
import { scanHistory } from '../../../src/storage/history/scan.js';
import type { Operator } from './operator.js';
import { DAY_MS, type Past } from './past.js';
import type { World } from './world.js';

/** The one key that no other text resembles. */
const FORGOTTEN = '__proto__';

/** History holds each record that should stand, once, and no other. */
export async function checkHistory(world: World, past: Past) {
  const standing = { events: past.events(Infinity), table: past.written(Infinity) };
  const read = ({ store }) =>
    withWorkspace(store.scratch, async (workspace) => {
      const found = {};
      for (const source of Object.keys(standing)) {
        const { relation } = await scanHistory(workspace, store.objects, source, []);
        found[source] = (await workspace.rows(`SELECT ${SYSTEM.seq} FROM ${relation}`)).flat();
      }
      return found;
    });
  const { value: found } = await world.scheduler.run(() => world.invoke('reader', read));
  for (const [source, records] of Object.entries(standing)) {
    const left: number[] = found[source];
    for (const { seq, label, record } of records) {
      const age = source === 'events' && world.profile.hasRetention ? world.scheduler.time - Date.parse(record.ts) : 0;
      if (left.includes(seq)) left.splice(left.indexOf(seq), 1);
      else if (age > DAY_MS) world.note('event deleted by retention');
      else world.problems.push(`history has lost ${label}`);
    }
    if (left.length > 0)
      world.problems.push(`history still holds ${left.length} records of ${source} that should be gone`);
  }
}

async function textOf(workspace: Workspace, bytes: Uint8Array): Promise<string> {
  const text = Buffer.from(bytes).toString('latin1');
  if (!text.startsWith('PAR1'))
    return text + (text.match(/[\w+/]{24,}/g) ?? []).map((run) => Buffer.from(run, 'base64')).join();
  const file = workspace.file('parquet');
  writeFileSync(file, bytes);
  return text + (await workspace.rows(`SELECT line::VARCHAR FROM '${file}' AS line`)).join();
}

/** Once traffic has stopped and `forget` has run to its end, no item or object holds the key. */
export async function checkNoTrace(world: World, operator: Operator) {
  if (!(await world.scheduler.run(() => operator.forget(FORGOTTEN))))
    world.problems.push('With no faults, forget failed.');
  const objects = Object.values(world.s3.buckets).flatMap((bucket) =>
    [...bucket].map(([key, { bytes }]) => [key, bytes]),
  );
  // The bundler's own code has the word.
  const all = [...objects, ...world.dynamoDb.contents()].filter(([key]) => !key.includes('definitions/'));
  await withWorkspace(tmpdir(), async (workspace) => {
    for (const [key, bytes] of all) {
      if ((key + (await textOf(workspace, bytes))).includes(FORGOTTEN))
        world.problems.push(`${key} still holds a forgotten key`);
    }
  });
  world.note('search for a forgotten key');
}

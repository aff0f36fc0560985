/** @module-tag slow */
import { readdirSync, rmSync } from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { cliProject } from '../../../support/cli.js';
import { shop } from '../../../support/lifecycle.js';

test('a store is changed, repaired and erased from the command line', async () => {
  const { folder, write, define, attempt, run } = cliProject(shop());
  const ann = async () => (await run('get', 'users', 'user=ann')).rows[0];
  write('events.csv', 'id,user,item,amount,ts\n1,ann,book,5,2024-01-01T00:00:00Z\n');
  const { id } = await run('import', 'events', 'events.csv');

  define(shop({ features: `top: hw.max('amount', { window })` }));
  expect((await attempt(['plan'])).stdout).toContain('~ view users: changed, needs a backfill\n    + top');
  expect(await attempt(['apply'])).toMatchObject({ status: 0, stderr: 'Applied.\n' });

  for (const file of ['online', 'online-lock'])
    rmSync(path.join(folder, '.headwater', file), { recursive: true, force: true });
  await run('rebuild');
  expect(await attempt(['forget', 'user=ann'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('erase 1 record of events'),
  });
  expect(await ann()).toMatchObject({ top: 5 });
  expect(await run('import', '--undo', id)).toEqual({ id, source: 'events', removed: 1 });
  expect((await run('imports')).imports).toMatchObject([{ id, state: 'undone', files: ['events.csv'] }]);
});

test('a store where only commands run gains its index', async () => {
  const { folder, write, run } = cliProject(shop());
  const rows = Array.from({ length: 60_000 }, (_, id) => `${id},ann,${Math.sin(id)},5,2024-01-01T00:00:00Z\n`);
  write('events.csv', `id,user,item,amount,ts\n${rows.join('')}`);
  await run('import', 'events', 'events.csv');
  expect(readdirSync(folder, { recursive: true }).filter((name) => name.includes('root.'))).toEqual([
    expect.stringContaining(path.join('hw_source=events', '_index', 'head')),
  ]);
});

import { expect, test } from 'vitest';
import { compactSource } from '../../../../src/operations/maintenance/compact.js';
import { runMaintenance } from '../../../../src/operations/maintenance/maintenance.js';
import { listAllFiles } from '../../../../src/storage/history/listing.js';
import { mergeGroups } from '../../../../src/storage/history/runs.js';
import { HOUR, purchase, shop, throughCrashes } from '../../../support/lifecycle.js';
import { iso, project } from '../../../support/project.js';

const ranges = async ({ objects }) => (await listAllFiles(objects, 'events')).map(({ first, last }) => [first, last]);

test('a compaction that crashes at every write changes no result', async () => {
  const p = await project(shop({ features: `recent: hw.lastN('amount', 9, { window })` }));
  const labels = [];
  for (let amount = 1; amount <= 5; amount++) {
    await p.send('events', [purchase(p.store, 'ann', amount)]);
    labels.push({ user: 'ann', at: iso(p.store.clock.now()) });
  }
  const before = await p.trainingSet('users', labels);
  expect(before.map(({ total }) => total)).toEqual([1, 3, 6, 10, 15]);
  const check = async () => expect(await p.trainingSet('users', labels)).toEqual(before);

  expect(await throughCrashes(p.store, (store) => compactSource(store, 'events'), check)).toBeGreaterThan(0);
  expect(await ranges(p.store)).toEqual([
    [0, 4],
    [5, 5],
  ]);
  await check();
  await p.send('events', [purchase(p.store, 'ann', 6)]);
  expect(await p.get('users', { user: 'ann' })).toMatchObject([{ n: 6, total: 21 }]);
});

test('maintenance compacts each hour, and keeps files with different columns apart', async () => {
  const p = await project(shop());
  await runMaintenance(p.store);
  for (let sent = 0; sent < 6; sent++) {
    if (sent === 3) await p.apply(shop({ schema: `note: 'string'` }));
    await p.send('events', [purchase(p.store, 'ann')]);
  }
  p.store.clock.time += HOUR;
  await runMaintenance(p.store);
  expect(await ranges(p.store)).toEqual([
    [0, 3],
    [4, 5],
    [6, 6],
  ]);
});

test('a year of hourly compactions rewrites each byte only a few times', () => {
  const MB = 1024 * 1024;
  let files: { size: number }[] = [];
  let written = 0;
  const hours = 365 * 24;
  for (let hour = 0; hour < hours; hour++) {
    files.push({ size: MB / 8 }, { size: MB / 8 });
    for (const group of mergeGroups(files).filter(({ length }) => length > 1)) {
      const size = group.reduce((sum, file) => sum + file.size, 0);
      files = files.toSpliced(files.indexOf(group[0]), group.length, { size });
      written += size;
    }
  }
  expect(written / ((hours * MB) / 4)).toBeLessThan(10);
  expect(files.length).toBeLessThan(50);
});

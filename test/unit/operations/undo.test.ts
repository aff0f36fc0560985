import path from 'node:path';
import { expect, test } from 'vitest';
import { undoImport } from '../../../src/operations/undo.js';
import { listImports } from '../../../src/pipeline/ingest/import/list.js';
import { listManifests } from '../../../src/pipeline/training/dataset/manifest.js';
import { reproduceTrainingSet } from '../../../src/pipeline/training/training-set.js';
import { agreed, change, HOUR, ORDERS, purchase, shop, throughCrashes } from '../../support/lifecycle.js';
import { iso, project } from '../../support/project.js';

const ann = { user: 'ann' };

test('an undone import leaves both stores, frees its ids, and can be made again', async () => {
  const p = await project(shop());
  await p.send('events', [purchase(p.store, 'ann', 1)]);
  await p.trainingSet('users', [{ ...ann, at: iso(p.store.clock.now()) }]);
  p.store.clock.time += 1000;
  const rows = [2, 4].map((amount) => purchase(p.store, 'ann', amount));
  const { id } = await p.load('events', rows);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ total: 7 }]);
  const [earlier, affected] = await listManifests(p.store.objects);

  expect(await undoImport(p.store, id)).toEqual({ id, source: 'events', removed: 2 });
  expect(await agreed(p, 'users', ann)).toMatchObject([{ total: 1 }]);
  const out = path.join(p.folder, 'again.jsonl');
  await reproduceTrainingSet(p.store, { id: earlier.id, out });
  await expect(reproduceTrainingSet(p.store, { id: affected.id, out })).rejects.toThrow(`import ${id} was undone`);

  await p.send('events', [rows[0]]);
  expect(await p.load('events', rows)).toMatchObject({ counted: 1, duplicate: 1 });
  await undoImport(p.store, id);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ total: 7 }]);
  expect((await listImports(p.store.objects, 'events')).map(({ undo }) => Boolean(undo))).toEqual([true, false]);
  await expect(undoImport(p.store, 'nothing')).rejects.toThrow('There is no import "nothing"');
});

test('later copies of the undone rows count in their place, once, whatever crashes', async () => {
  const p = await project(shop({ source: `watermark: '10m',` }));
  const [live, again, late] = [1, 2, 4].map((amount) => purchase(p.store, 'ann', amount));
  const { id } = await p.load(
    'events',
    [live, again, late].map((row) => ({ ...row, amount: 100 })),
  );
  await p.send('events', [live, live]);
  await p.load('events', [again]);
  p.store.clock.time += HOUR;
  await p.send('events', [late]);
  expect(await p.get('users', ann)).toMatchObject([{ total: 300 }]);

  expect(await throughCrashes(p.store, (store) => undoImport(store, id))).toBeGreaterThan(3);
  expect((await p.send('events', [live, again])).records.map(({ status }) => status)).toEqual([
    'duplicate',
    'duplicate',
  ]);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ n: 2, total: 3 }]);
});

test('an undone change log gives rows their old versions back, unless later changes build on it', async () => {
  const p = await project(ORDERS);
  const order = (op: string, id: number, total: number) => change(p.store, op, { id, user: 'ann', total });
  const step = async (work: Promise<{ id?: string }>) => {
    const { id } = await work;
    p.store.clock.time += HOUR;
    return id;
  };
  await step(p.send('orders', [order('c', 1, 1)]));
  const fallsBetween = order('u', 1, 2);
  const first = await step(p.load('orders', [order('u', 1, 10), order('c', 2, 20)]));
  const second = await step(p.load('orders', [order('u', 2, 40)]));
  await expect(undoImport(p.store, first)).rejects.toThrow(`changed again by import ${second}. Undo the newest first.`);
  await undoImport(p.store, second);
  expect(await agreed(p, 'spend', ann)).toMatchObject([{ spent: 30 }]);
  await undoImport(p.store, first);
  expect(await agreed(p, 'spend', ann)).toMatchObject([{ spent: 1 }]);
  await step(p.send('orders', [fallsBetween]));
  expect(await agreed(p, 'spend', ann)).toMatchObject([{ spent: 2 }]);

  const third = await step(p.load('orders', [order('c', 3, 4)]));
  await p.send('orders', [order('u', 3, 8)]);
  await expect(undoImport(p.store, third)).rejects.toThrow('changed again by 1 live change.');
});

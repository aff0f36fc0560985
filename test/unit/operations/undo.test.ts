import path from 'node:path';
import { expect, test } from 'vitest';
import { compactSource } from '../../../src/operations/maintenance/compact.js';
import { publish } from '../../../src/operations/tables/publish.js';
import { undoImport } from '../../../src/operations/undo.js';
import { importFiles } from '../../../src/pipeline/ingest/import/import.js';
import { listImports } from '../../../src/pipeline/ingest/import/list.js';
import { redrive } from '../../../src/pipeline/ingest/redrive/redrive.js';
import { listManifests } from '../../../src/pipeline/training/dataset/manifest.js';
import { reproduceTrainingSet } from '../../../src/pipeline/training/training-set.js';
import { updateRegistry } from '../../../src/storage/registry/update.js';
import { agreed, change, HOUR, interrupted, ORDERS, purchase, shop, throughCrashes } from '../../support/lifecycle.js';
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

const skipping = (p, source: string, rows: readonly unknown[]) =>
  importFiles(p.store, { source, files: [p.write(rows)], read: { skipBad: true } });
const redriveAll = (p) => redrive(p.store, { warn: () => {} });
const picky = (isMended: boolean) =>
  `computed: { ok: { type: 'bool', value: (e) => { if (e.user === 'bob' && ${!isMended}) throw new Error('no'); return true; } } },`;

/** Runs one story with an import that is undone at its end, and without. Both must then take new copies alike. */
async function expectNoTrace(file: string, story: (p, load: (rows) => Promise<void>) => Promise<unknown[]>) {
  const outcomes = [];
  for (const isImported of [true, false]) {
    const p = await project(file);
    let id: string | undefined;
    const again = await story(p, async (rows) => {
      if (isImported) ({ id } = await skipping(p, 'events', rows));
    });
    if (id) await undoImport(p.store, id);
    const values = () => agreed(p, 'users', ann, { user: 'bob' });
    outcomes.push([
      await values(),
      (await p.send('events', again)).records.map(({ status }) => status),
      await values(),
    ]);
  }
  expect(outcomes[0]).toEqual(outcomes[1]);
}

const watermarked = shop({ source: `watermark: '1s',` });
const withoutId = shop().replace(`id: 'id',`, '');
const byItem = shop().replace(`id: 'id',`, `id: 'item',`);

test.each([
  ['a watermark is added', shop(), [watermarked]],
  ['a watermark is removed', watermarked, [shop()]],
  ['the id is removed', shop(), [withoutId]],
  ['the id is another column', shop(), [byItem]],
  ['an id is added', withoutId, [shop()]],
  ['the source is removed and comes back', shop(), [ORDERS, watermarked]],
])('an undo leaves no trace when %s', { tags: 'slow' }, (_, first, edits) =>
  expectNoTrace(first, async (p, load) => {
    const rows = [1, 2, 4, 8].map((amount) => purchase(p.store, 'ann', amount, { item: `i${amount}` }));
    await load(rows.map((row) => ({ ...row, amount: 100 })));
    await p.send('events', [rows[0]]);
    for (const file of edits) await p.apply(file);
    await p.send('events', [rows[1]]);
    await p.load('events', [rows[2], rows[2]]);
    return rows;
  }),
);

test('an undo leaves no trace when copies span more than a day', { tags: 'slow' }, () =>
  expectNoTrace(shop(), async (p, load) => {
    const [row, old] = [purchase(p.store, 'ann', 1), purchase(p.store, 'ann', 16, { ts: '2025-01-01T00:00:00Z' })];
    await load([row, old]);
    await p.load('events', [{ ...old, amount: 32 }]);
    p.store.clock.time += 23 * HOUR;
    await p.send('events', [{ ...row, amount: 2 }, old]);
    p.store.clock.time += 2 * HOUR;
    await p.send('events', [{ ...row, amount: 4 }]);
    p.store.clock.time += 23 * HOUR;
    return [row];
  }),
);

test(
  'an undo leaves no trace of redriven rows, and judges a redriven copy by its first arrival',
  { tags: 'slow' },
  () =>
    expectNoTrace(shop({ source: `watermark: '10m', ${picky(false)}` }), async (p, load) => {
      const [shared, own] = [1, 2].map((amount) => purchase(p.store, 'bob', amount));
      await load([{ ...shared, user: 'ann' }, own]);
      await p.send('events', [shared]);
      p.store.clock.time += HOUR;
      await p.apply(shop({ source: `watermark: '10m', ${picky(true)}` }));
      await redriveAll(p);
      await compactSource(p.store, 'events');
      return [shared, own];
    }),
);

test('redriven rows go from a source with no id, and from a change stream', { tags: 'slow' }, async () => {
  const file = (isMended: boolean) =>
    shop({ source: picky(isMended) }).replace(`id: 'id',`, '') +
    ORDERS.replace('primaryKey', `${picky(isMended)} primaryKey`);
  const p = await project(file(false));
  const order = (op: string, id: number, user: string, total: number) => change(p.store, op, { id, user, total });
  await p.send('orders', [order('c', 1, 'ann', 1)]);
  await p.send('events', [purchase(p.store, 'bob', 1)]);
  const imports = [
    await skipping(p, 'events', [purchase(p.store, 'ann', 2), purchase(p.store, 'bob', 4)]),
    await skipping(p, 'orders', [order('u', 1, 'bob', 2), order('c', 2, 'ann', 4)]),
  ];
  p.store.clock.time += HOUR;
  await p.apply(file(true));
  expect(await redriveAll(p)).toMatchObject({ redriven: 3 });
  for (const { id } of imports) expect(await undoImport(p.store, id)).toMatchObject({ removed: 2 });
  expect(await agreed(p, 'users', ann, { user: 'bob' })).toMatchObject([{ n: 0 }, { total: 1 }]);
  expect(await agreed(p, 'spend', ann, { user: 'bob' })).toMatchObject([{ spent: 1 }, { spent: 0 }]);
});

test('the rejects of an undo that died before deleting them are not redriven', async () => {
  const p = await project(shop({ source: picky(false) }));
  const { id } = await skipping(p, 'events', [purchase(p.store, 'ann'), purchase(p.store, 'bob')]);
  const dying = interrupted(p.store, (call, keys) => {
    if (call === 'objects.delete' && String(keys).startsWith('rejects/')) throw new Error('crashed');
  });
  await expect(undoImport(dying, id)).rejects.toThrow('crashed');
  await p.apply(shop());
  expect(await redriveAll(p)).toEqual({ redriven: 0, skipped: 1, rejected: 0 });
});

test('an undo finds the watermarks of a registry that does not list them', async () => {
  const p = await project(shop());
  const row = purchase(p.store, 'ann', 5);
  const { id } = await p.load('events', [row]);
  await p.send('events', [row]);
  await p.apply(watermarked);
  await updateRegistry(p.store, (state) => ({
    ...state,
    sources: { events: { ...state.sources.events, judging: undefined } },
  }));
  await undoImport(p.store, id);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ total: 5 }]);
});

test('a snapshot of nothing but redriven rows gives way too', { tags: 'slow' }, async () => {
  const table = (type: string) => `export const scores = hw.featureTable({
    name: 'scores', keys: ['user'], publish: 'snapshot', schema: { user: 'string', score: '${type}' },
  });`;
  const p = await project(table('int'));
  const published = async () => {
    await publish(p.store, 'scores');
    p.store.clock.time += HOUR;
  };
  await p.load('scores', [{ ...ann, score: 1 }]);
  await published();
  const { id } = await skipping(p, 'scores', [
    { user: 'bob', score: 2 },
    { ...ann, score: 2.5 },
  ]);
  await published();
  await p.apply(table('float'));
  await redriveAll(p);
  await published();
  expect(await p.get('scores', ann)).toMatchObject([{ score: 2.5 }]);
  await undoImport(p.store, id);
  expect(await agreed(p, 'scores', ann, { user: 'bob' })).toMatchObject([{ score: 1 }, { score: null }]);
});

import { expect, test } from 'vitest';
import { applyDefinitions } from '../../../../src/operations/apply/apply.js';
import { describePlan } from '../../../../src/operations/apply/describe-plan.js';
import { planChanges } from '../../../../src/operations/apply/plan.js';
import { forget } from '../../../../src/operations/erasure/forget.js';
import { runMaintenance } from '../../../../src/operations/maintenance/maintenance.js';
import { rebuild } from '../../../../src/operations/rebuild.js';
import { sendRecords } from '../../../../src/pipeline/ingest/direct.js';
import { importFiles } from '../../../../src/pipeline/ingest/import/import.js';
import { sendFile } from '../../../../src/pipeline/ingest/send-file.js';
import { ingestStream } from '../../../../src/pipeline/ingest/stream.js';
import { agreed, change, DAY, everythingIn, ORDERS, purchase, shop } from '../../../support/lifecycle.js';
import { definitionsOf, iso, project } from '../../../support/project.js';

const ann = { user: 'ann' };
const bare = (schema = '', more = '') => `
  export const events = hw.eventSource({
    name: 'events', timestamp: 'ts', id: 'id', schema: { id: 'string', ts: 'timestamp', ${schema} }, ${more}
  });`;
const OTHER = `export const other = hw.eventSource({ name: 'other', timestamp: 'ts', schema: { ts: 'timestamp' } });`;
const RIGHT = shop({
  source: `computed: { double: { type: 'float', value: (e) => (e.amount ?? 0) * 2 } },`,
  features: `doubled: hw.sum('double', { window })`,
});

test.each([
  ['drops columns', [bare()]],
  ['drops the source', [OTHER]],
  ['is followed by another', [bare(`user: 'string'`), OTHER, bare()]],
  ['gives their names to others', [bare(`User: 'string'`, `computed: { amount: { type: 'int', value: () => 7 } }`)]],
])('nothing is lost, by any way in, while a wrong file %s', async (_, wrong) => {
  const p = await project(RIGHT);
  const first = purchase(p.store, 'ann', 1);
  await p.send('events', [first]);
  for (const file of wrong) await p.apply(file);

  const sent = purchase(p.store, 'ann', 2);
  await p.send('events', [sent, first]);
  await p.load('events', [purchase(p.store, 'ann', 4)]);
  const data = Buffer.from(JSON.stringify(purchase(p.store, 'ann', 8)));
  await ingestStream(p.store, { source: 'events', log: 'shard', messages: [{ position: '1', arrivedAt: null, data }] });
  const send = (source, records) => sendRecords(p.store, source, records);
  await sendFile(p.store, { source: 'events', file: p.write([purchase(p.store, 'ann', 16)]), read: {}, send });

  await p.apply(RIGHT);
  await p.send('events', [sent]);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ n: 5, total: 31, doubled: 62 }]);
});

test('recording goes on for a week, through maintenance and a rebuild, and then ends', { tags: 'slow' }, async () => {
  const p = await project(shop() + ORDERS);
  await p.apply(bare());
  p.store.clock.time += 7 * DAY - 60_000;
  await p.apply(bare(`note: 'string'`));
  await rebuild(p.store);
  await p.send('events', [purchase(p.store, 'ann', 1)]);
  await p.send('orders', [change(p.store, 'c', { id: 1, user: 'ann', total: 1 })]);
  await runMaintenance(p.store);
  p.store.clock.time += 60_000;
  await p.send('events', [purchase(p.store, 'ann', 2)]);
  await expect(p.send('orders', [])).rejects.toThrow('There is no source or table "orders"');
  await p.apply(shop() + ORDERS);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ total: 1 }]);
  expect(await agreed(p, 'spend', ann)).toMatchObject([{ spent: 1 }]);
});

test.each([false, true])('recording stops at once when asked (already applied: %s)', async (isApplied) => {
  const p = await project(shop() + ORDERS);
  const definitions = await definitionsOf(bare());
  if (isApplied) await applyDefinitions(p.store, definitions);
  expect((await planChanges(p.store, definitions, { stopRecording: true })).destructive).toContainEqual({
    name: 'events',
    part: 'user',
    effect: expect.stringContaining('from now on'),
  });
  await applyDefinitions(p.store, definitions, undefined, { stopRecording: true });
  await p.send('events', [purchase(p.store, 'secret')]);
  await expect(p.send('orders', [])).rejects.toThrow('There is no source');
  expect(await everythingIn(p.store)).not.toContain('secret');
});

test('no value of a removed column makes a record bad, and no function sees one', async () => {
  const p = await project(shop({ schema: `paid: 'timestamp', item_id: 'string'` }));
  await p.apply(`${bare(`itemId: 'string'`, `computed: { width: { type: 'int', value: (e) => Object.keys(e).length } }`)}
    export const byItem = hw.featureView({
      name: 'by_item', source: events, keys: ['itemId'], features: { width: hw.sum('width', { window: hw.lifetime() }) },
    });`);
  const odd = () => purchase(p.store, 'x'.repeat(2000), 1, { amount: 'a lot', paid: {}, itemId: 'i' });
  expect(await p.send('events', [odd()])).toMatchObject({ accepted: 1 });
  expect(await p.load('events', [odd()])).toMatchObject({ counted: 1 });
  const csv = `id,ts,item_id,amount,paid,USER,User\nc,${iso(p.store.clock.now() - 1000)},i,"1,250",03/04/2025,a,b\n`;
  const { warnings } = await importFiles(p.store, { source: 'events', files: [p.write(csv, 'csv')] });
  expect(warnings).toEqual([expect.stringContaining('--decimal'), expect.stringContaining('--date-order')]);
  expect(await agreed(p, 'by_item', { itemId: 'i' })).toMatchObject([{ width: 9 }]);
});

test('the rows of a change stream and of a table keep their removed columns', async () => {
  const table = (schema: string) => `
    export const profile = hw.featureTable({ name: 'profile', keys: ['user'], schema: { user: 'string', tier: 'string', ${schema} } });`;
  const right = ORDERS + table(`age: 'int'`);
  const p = await project(right);
  const order = (op: string, id: number, total: unknown, user = 'ann') => change(p.store, op, { id, user, total });
  await p.send('orders', [order('c', 1, 1), order('c', 2, 2)]);
  await p.apply(`${table('')}
    export const orders = hw.cdcSource({ name: 'orders', primaryKey: ['id'], schema: { id: 'int' } });`);
  const changes = [order('u', 1, 10), order('u', 2, 'a lot'), order('c', 3, 1, 'x'.repeat(400_000))];
  expect(await p.send('orders', changes)).toMatchObject({ accepted: 3 });
  await p.send('profile', [{ ...ann, age: 40 }]);
  await p.send('profile', [{ ...ann, age: 'old' }]);
  await p.load('profile', [{ ...ann, age: 'old', tier: 'gold' }]);
  await p.apply(OTHER);
  await p.send('orders', [order('c', 4, 50), order('u', 4, 100)]);
  await p.send('orders', [order('u', 4, 200)]);
  await p.apply(right);
  expect(await agreed(p, 'spend', ann)).toMatchObject([{ spent: 212 }]);
  expect(await agreed(p, 'profile', ann)).toMatchObject([{ age: 40, tier: 'gold' }]);
});

test.each([bare(), OTHER])('forget erases what is recorded of removed columns and sources (%#)', async (wrong) => {
  const p = await project(shop());
  await p.apply(wrong);
  const secret = (more: object) => purchase(p.store, 'secret', 1, more);
  await p.send('events', [secret({ id: 'secret-1' }), secret({ ts: 'never' }), purchase(p.store, 'ann')]);
  const summary = await forget(p.store, { pairs: [['user', 'secret']], warn: () => {} });
  expect(summary).toMatchObject({ records: { events: 1 }, rejects: 1 });
  expect(await everythingIn(p.store)).not.toContain('secret');
});

test('a plan marks what is destructive, and lists what is still recorded', async () => {
  const p = await project(shop({ schema: `size: 'int'` }) + ORDERS);
  const marked = async (file: string) =>
    (await planChanges(p.store, await definitionsOf(file))).destructive.map(({ name, part }) =>
      `${name} ${part ?? ''}`.trim(),
    );
  expect(await marked(shop({ schema: `size: 'int', more: 'int'`, window: `hw.rolling('1d')` }) + ORDERS)).toEqual([]);
  const wrong = bare(
    `user: { type: 'string', path: 'a.b' }, item: 'string', size: 'float'`,
    `watermark: '1h', retention: '9d'`,
  );
  expect(await marked(wrong)).toEqual([
    ...['user', 'amount', 'size', '(watermark)', '(retention)'].map((part) => `events ${part}`),
    'orders',
    'items',
    'spend',
    'users',
  ]);
  const described = async () => describePlan(await planChanges(p.store, await definitionsOf(wrong)));
  expect(await described()).toContain('! destructive: events: Column "amount" is removed.');
  await p.apply(wrong);
  expect(await described()).toMatch(/^No changes.\nevents.amount was removed, and is still recorded until 2026-01-12T/);
});

test('a column that a wrong file widened goes back, unless history has since taken a fraction', async () => {
  const typed = (type: string) =>
    shop({ schema: `size: '${type}', sizes: '${type}[]'`, features: `size: hw.sum('size', { window })` });
  const p = await project(typed('int'));
  await p.send('events', [purchase(p.store, 'ann', 1, { size: 1 })]);
  await p.apply(typed('float'));
  await p.send('events', [purchase(p.store, 'ann', 1, { size: 2, sizes: [2] })]);
  await p.apply(typed('int'));
  expect(await agreed(p, 'users', ann)).toMatchObject([{ size: 3 }]);
  await expect(p.apply(typed('int').replace(`amount: 'float'`, `amount: 'int'`))).rejects.toThrow('cannot become int.');
  await p.apply(typed('float'));
  await p.send('events', [purchase(p.store, 'ann', 1, { size: 0.5, sizes: [1, 0.5] })]);
  await expect(p.apply(typed('int'))).rejects.toThrow(
    /"size".* because of 1 record.*\n.*"sizes".* because of 1 record/,
  );
});

import { existsSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { compactSource } from '../../../../src/operations/maintenance/compact.js';
import { listManifests, newId } from '../../../../src/pipeline/training/dataset/manifest.js';
import { buildTrainingSet } from '../../../../src/pipeline/training/training-set.js';
import { at, readRows, SHOP, shopData, stockedShop, trainingProject } from '../../../support/training.js';

async function smallShop() {
  const p = await trainingProject();
  p.store.clock.time = Date.parse(at(2));
  await p.load('orders', [
    { user: 'a', item: 1, amount: 4, tag: 'x', ts: at(1) },
    { user: 'b', item: 1, amount: 6, tag: null, ts: at(30) },
  ]);
  return p;
}

describe('columns', () => {
  test('a null overrides a feature, a field left out does not, and derived sees either', async () => {
    const p = await smallShop();
    const label = { user: 'a', at: at(2) };
    const labels = [
      { spent: 10, ...label },
      { spent: null, ...label },
      label,
      { spent: 3, ...label, doubled: 1, top_tags: ['z'] },
    ];
    const { values, columns, warnings } = await p.build('buyer', labels);
    expect(columns).toEqual(['spent', 'user', 'at', 'doubled', 'top_tags', 'last_tag']);
    expect(values.map(({ spent, doubled, top_tags }) => [spent, doubled, top_tags])).toEqual([
      [10, 20, ['x']],
      [null, null, ['x']],
      [4, 8, ['x']],
      [3, 1, ['z']],
    ]);
    expect(warnings).toContainEqual(expect.stringContaining('"spent" overrides'));
    const served = await p.get('buyer', ...labels.map(({ at: _, ...row }) => row));
    expect(values).toMatchObject(served);
  });

  test('a column that is only nearly named like a feature is just a column', async () => {
    const { values, warnings } = await (await smallShop()).build('buyer', [{ user: 'a', at: at(2), Spent: 99 }]);
    expect(values).toMatchObject([{ Spent: 99, spent: 4, doubled: 8 }]);
    expect(warnings).toEqual([]);
  });

  test("a caller's CSV cells pass through as they were spelt", async () => {
    const p = await smallShop();
    const out = path.join(p.folder, 'out.csv');
    const labels = [p.write('user,time,slot,price\na,2026-01-01 02:00,007,1.50\n', 'csv')];
    const { id } = await buildTrainingSet(p.store, { set: 'buyer:spent', labels, timestamp: 'time', out });
    expect(readFileSync(out, 'utf8')).toBe('user,time,slot,price,spent\na,2026-01-01 02:00,007,1.50,4.0\n');
    expect((await listManifests(p.store.objects))[0].inputs.map(({ type }) => type)).toEqual([
      'string',
      'float',
      'float',
    ]);
    expect((await p.reproduce(id)).values).toEqual([
      { user: 'a', time: '2026-01-01 02:00', slot: '007', price: 1.5, spent: 4 },
    ]);
  });

  test("--label and --exclude fix the model's inputs, and derived still sees what is excluded", async () => {
    const p = await smallShop();
    const labels = [{ user: 'a', item: 1, at: at(2), note: 'n', age: 30, basket: 2, y: true }];
    const built = await p.build('pair', labels, { label: 'y', exclude: ['note', 'spent', 'top_tags', 'item'] });
    const features = ['last_tag', 'doubled', 'buyers', 'sold_at', 'tier', 'share'];
    expect(Object.keys(built.values[0])).toEqual(['user', 'at', 'age', 'basket', 'y', ...features]);
    expect(built).toMatchObject({ label: 'y', inputs: ['age', 'basket', ...features], values: [{ share: 0.5 }] });
    expect((await listManifests(p.store.objects))[0].inputs.slice(0, 3)).toEqual([
      { name: 'age', type: 'int', from: 'labels' },
      { name: 'basket', type: 'float', from: 'request' },
      { name: 'last_tag', type: 'string', from: 'feature' },
    ]);
  });

  test('one time serves every label, with a list of features for a set', async () => {
    const labels = [{ user: 'b', item: 1 }];
    const options = { timestamp: undefined, asOf: at(31) };
    const { values } = await (await smallShop()).build('buyer:doubled,product:buyers', labels, options);
    expect(values).toEqual([{ user: 'b', item: 1, doubled: 12, buyers: 1 }]);
  });
});

test('the summary gives null shares, and warns of labels outside history or with unknown keys', async () => {
  const p = await smallShop();
  const labels = [0, 2, 31, 60].map((hour, index) => ({ user: 'aabz'[index], item: 1, at: at(hour) }));
  const { nulls, warnings } = await p.build('pair', labels);
  expect(nulls).toMatchObject({ spent: 0, last_tag: 0.75, sold_at: 0.25, tier: 1 });
  expect(warnings.filter((warning) => !warning.includes('"product"'))).toEqual([
    expect.stringContaining('request value "basket"'),
    `1 of 4 labels fall before the history of "buyer", which starts at ${at(1)}.`,
    `1 of 4 labels fall more than 1d after the history of "buyer", which ends at ${at(30)}.`,
    '1 of 4 labels have a key (user) that matches nothing in "buyer".',
    expect.stringContaining('"profile" has no history'),
  ]);
});

test('a mistake is named, and leaves no file and no record', async () => {
  const p = await smallShop();
  const labels = [{ user: 'a', at: at(2), y: 1 }];
  const grid = { every: '1d', from: at(0), to: at(48) };
  const mistakes = [
    [labels, { timestamp: undefined }, /Labels need a time/],
    [labels, { asOf: 'now' }, /not both/],
    [labels, { timestamp: undefined, asOf: 'soon' }, /--as-of "soon" is not a time/],
    [labels, { timestamp: 'user' }, /named like the set's string "user"/],
    [labels, { label: 'yy' }, /--label "yy" is not a column. Did you mean "y"/],
    [labels, { exclude: ['spend'] }, /Did you mean "spent"/],
    [labels, { label: 'y', exclude: ['y'] }, /is the label/],
    [labels, { slices: 0 }, /--slices 0/],
    [labels, grid, /Leave out --labels/],
    [[{ usr: 'a', at: at(2) }], {}, /no column "user"/],
    [[...labels, { user: 'a', at: null }], {}, /line 2.*"at" has no value/],
    [undefined, {}, /There are no labels/],
    [undefined, { ...grid, to: undefined }, /needs its range/],
    [undefined, { ...grid, every: '0s' }, /not a duration/],
    [undefined, { ...grid, from: at(99) }, /is before --from/],
    [undefined, { ...grid, set: 'pair' }, /cannot tell which "user" and "item" go together/],
  ] as const;
  for (const [rows, options, message] of mistakes)
    await expect(p.build('buyer', rows, options)).rejects.toThrow(message);
  await p.apply(SHOP.replace('f.spent && f.spent * 2', 'f.spent.nothing.deeper'));
  await expect(p.build('buyer', labels)).rejects.toThrow(/Derived feature "doubled" failed/);
  expect(existsSync(path.join(p.folder, 'out.jsonl'))).toBe(false);
  expect(await p.store.objects.list('training-sets/')).toEqual([]);
});

describe('reproducing', () => {
  test('gives the same rows after later imports and changes to the feature file', async () => {
    const p = await stockedShop();
    const labels = p.labels.map((label, index) => (index % 9 ? label : { ...label, spent: index % 2 ? null : 7 }));
    const first = await p.build('pair', labels, { label: 'y' });
    await p.load('orders', shopData(2).orders);
    p.store.clock.time = Date.parse(at(20));
    await p.send('profile', shopData(2).profile);
    await p.apply(SHOP.replace('f.spent * 2', 'f.spent * 3').replace(`rolling('1d')`, `rolling('2h')`));
    expect((await p.build('pair', labels)).values).not.toEqual(first.values);
    await p.apply(SHOP.slice(0, SHOP.indexOf('export const product')));
    expect(await p.reproduce(first.id)).toEqual(first);
  });

  test('stops at the same commit after compaction has merged it with later ones', async () => {
    const p = await smallShop();
    const order = (amount: number) => p.send('orders', [{ user: 'a', amount, ts: at(1.5) }]);
    const labels = [{ user: 'a', at: at(3) }];
    for (const amount of [10, 20]) await order(amount);
    const { id } = await p.build('buyer', labels);
    for (const amount of [100, 200, 400]) await order(amount);
    expect((await compactSource(p.store, 'orders')).merged).toBeGreaterThan(3);
    expect((await p.build('buyer', labels)).values).toMatchObject([{ spent: 734 }]);
    expect((await p.reproduce(id)).values).toMatchObject([{ spent: 34 }]);
  });

  test('reads nothing of a source that had no history then', async () => {
    const p = await smallShop();
    const first = await p.build('profile', [{ user: 'a', at: at(2) }]);
    await p.load('profile', [{ user: 'a', tier: 'gold', ts: at(1) }]);
    expect((await p.reproduce(first.id)).values).toMatchObject([{ tier: null }]);
  });

  test('refuses when history that it read has gone, unless forced', async () => {
    const p = await smallShop();
    const { id } = await p.build('buyer', [{ user: 'a', at: at(2) }]);
    await p.store.objects.delete([(await p.store.objects.list('history/hw_source=orders/')).at(-1).key]);
    await expect(p.reproduce(id)).rejects.toThrow(/history files of "orders" were deleted.*--force/);
    expect(await p.reproduce(id, { force: true })).toMatchObject({
      values: [{ spent: 0 }],
      warnings: [expect.stringContaining('were deleted'), expect.stringContaining('values have changed')],
    });
  });

  test('refuses, before it writes, values that come out differently for any other reason', async () => {
    const p = await trainingProject(SHOP.replace('f.spent && f.spent * 2', 'Math.random()'));
    const { id, values } = await p.build('buyer', [{ user: 'a', at: at(2) }]);
    await expect(p.reproduce(id)).rejects.toThrow(/its values have changed.*--force/);
    expect(readRows(path.join(p.folder, 'out.jsonl'))).toEqual(values);
  });

  test.each(['20260101-000000-0123456789', '../registry/states', ''])('knows no set %j', async (id) => {
    await expect((await trainingProject()).reproduce(id)).rejects.toThrow(/There is no training set/);
  });
});

test('ids sort by time, within a second too', () => {
  const ids = Array.from({ length: 300 }, (_, step) => newId({ now: () => Date.UTC(2026, 0, 1) + step * 7 }));
  expect(ids.toSorted()).toEqual(ids);
  for (const id of ids) expect(id).toMatch(/^20260101-00000\d-[0-9a-f]{10}$/);
});

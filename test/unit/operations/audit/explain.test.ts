import { expect, test } from 'vitest';
import { explain } from '../../../../src/operations/audit/explain.js';
import { timelineOf } from '../../../../src/operations/audit/timeline.js';
import { iso } from '../../../support/project.js';
import { watchedProject } from '../../../support/watched.js';

const HOUR = 3_600_000;

async function explained({ store }, set, row, at = store.clock.time, limit = 10) {
  const { features } = await explain(store, { set, row, at, limit });
  return Object.fromEntries(features.map((feature) => [feature.name, feature]));
}

test('each value comes with its window, its records, and those left out', async () => {
  const shop = await watchedProject();
  const user = "o'brien";
  await shop.send('clicks', [shop.click(user, 100)]);
  shop.store.clock.time += 2 * HOUR;
  const twice = shop.click(user, 2);
  const late = { ...shop.click(user, 50), ts: iso(shop.store.clock.time - HOUR / 2) };
  await shop.send('clicks', [twice, twice, late, shop.click(user, -1), shop.click(user, 3), shop.click('other', 7)]);
  await shop.send('profile', [{ user, tier: 'gold' }]);
  await shop.send('profile', [{ user, tier: null }]);
  const { at, rows } = await shop.ask('shop', { user, basket: 10 });
  await shop.send('clicks', [{ ...shop.click(user, 9), ts: iso(Date.parse(at) - 5) }]);

  const features = await explained(shop, 'shop', { user, basket: 10 }, Date.parse(at));
  for (const { name, value } of Object.values(features)) expect(value).toEqual(rows[0][name]);
  const { total, clicks, newest, tier, share } = features;
  expect(total.window).toEqual({ from: iso(Date.parse(at) - HOUR), to: at });
  expect(total.counted.shown.map(({ value }) => value)).toEqual([3, 2]);
  expect(total.leftOut.shown.map(({ value, reason }) => [value, reason]).sort()).toEqual([
    [2, 'duplicate'],
    [50, 'late'],
    [9, 'notYetKnown'],
  ]);
  expect([clicks.counted.count, newest.counted.count, newest.window.from]).toEqual([3, 4, null]);
  expect(tier.counted.shown.map(({ value }) => value)).toEqual([null, 'gold']);
  expect(share).toMatchObject({ origin: 'derived', value: 2, view: null });

  const given = await explained(shop, 'activity', { user, total: 1 }, Date.parse(at), 1);
  expect(given.total).toMatchObject({ origin: 'override', value: 1 });
  expect(given.clicks.counted).toMatchObject({ count: 3, shown: [{}] });
  expect((await explained(shop, 'activity', { user: null })).clicks.counted).toEqual({ count: 0, shown: [] });

  const now = shop.store.clock.time;
  const { features: series } = await timelineOf(
    shop.store,
    'activity',
    { user },
    { since: now - 3 * HOUR, until: now },
  );
  expect(series[1].values.filter((value, step, all) => value !== all[step - 1])).toEqual([0, 100, 0, 14]);
});

test("a change stream's rows are those of the table at the time", async () => {
  const shop = await watchedProject(`
    const orders = hw.cdcSource({ name: 'orders', schema: { id: 'int', user: 'string', total: 'float' }, primaryKey: ['id'] });
    const features = { total: hw.sum('total', { window: hw.lifetime() }) };
    export const spend = hw.featureView({ name: 'spend', source: orders, keys: ['user'], features });`);
  const times = [];
  for (const [lsn, [op, total]] of [
    ['c', 1],
    ['u', 2],
    ['d', 2],
  ].entries()) {
    const row = { id: 1, user: 'u1', total };
    const source = { ts_ms: shop.store.clock.time, lsn };
    await shop.send('orders', [{ op, source, ...(op === 'd' ? { before: row } : { after: row }) }]);
    times.push(shop.store.clock.time + 500);
    shop.store.clock.time += 1000;
  }
  const seen = [];
  for (const at of times) seen.push((await explained(shop, 'spend', { user: 'u1' }, at)).total);
  expect(seen.map(({ value, counted }) => [value, counted.shown.map((record) => record.value)])).toEqual([
    [1, [1]],
    [2, [2]],
    [0, []],
  ]);
});

import { parquetReadObjects } from 'hyparquet';
import { expect, test } from 'vitest';
import { materialize } from '../../../../src/extensions/materialize/materialize.js';
import { Deadline } from '../../../../src/storage/support/deadline.js';
import { iso, project } from '../../../support/project.js';
import { seeded } from '../../../support/random.js';
import { reference } from '../../../support/reference.js';

const HOUR = 3_600_000;
const DAY = 24 * HOUR;

const file = (features: string) => `
  export const events = hw.eventSource({ name: 'events', timestamp: 'ts', schema: { k: 'string', v: 'int', ts: 'timestamp' } });
  export const all = hw.featureView({ name: 'all', source: events, keys: ['k'], features: { ${features} } });
  export const table = hw.featureTable({ name: 'table', keys: ['k'], timestamp: 'ts', ttl: '1h', schema: { k: 'string', v: 'int', ts: 'timestamp' } });`;
const DAILY = file(`total: hw.sum('v', { window: hw.sliding('2d', '1d') })`);

async function rowsOf({ objects }, view = 'all') {
  const rows = [];
  for (const { key } of await objects.list(`materialized/${view}/`)) {
    rows.push(...(await parquetReadObjects({ file: new Uint8Array(await objects.get(key)).buffer })));
  }
  const plain = (value) =>
    value instanceof Date ? value.toISOString() : typeof value === 'bigint' ? Number(value) : value;
  return rows.map((row) => Object.fromEntries(Object.entries(row).map(([name, value]) => [name, plain(value)])));
}

const day = (date: number, total: number) => ({ k: 'a', feature_ts: `2026-01-0${date}T00:00:00.000Z`, total });

test('there is a row for each window end, and one where the window empties', async () => {
  const p = await project(DAILY);
  await p.load('events', [{ k: 'a', v: 3, ts: '2026-01-01T12:00:00Z' }]);
  await materialize(p.store, { view: 'all' });
  expect(await rowsOf(p.store)).toEqual([day(2, 3), day(3, 3), day(4, 0)]);
});

test('a value that falls by itself has a row at each sample time, until it is gone', async () => {
  const p = await project(file(`total: hw.decayedSum('v', { halfLife: '1h', window: hw.lifetime() })`));
  p.store.clock.time += 10 * DAY;
  await p.load('events', [{ k: 'a', v: 2 ** 24, ts: '2026-01-01T00:00:00Z' }]);
  await materialize(p.store, { view: 'all' });
  const rows = await rowsOf(p.store);
  expect(rows.slice(0, 2)).toEqual([day(2, 1), day(3, 2 ** -24)]);
  expect(rows.slice(4)).toEqual([day(6, 0)]);
});

test('a run writes only what time, an import or a changed view has made stale', async () => {
  const p = await project(DAILY);
  const run = async () => (await materialize(p.store, { view: 'all' })).files;
  await p.load('events', [{ k: 'a', v: 1, ts: '2026-01-03T12:00:00Z' }]);
  expect([await run(), await run()]).toEqual([2, 0]);
  p.store.clock.time += 2 * DAY;
  await run();
  expect(await rowsOf(p.store)).toEqual([day(4, 1), day(5, 1), day(6, 0)]);
  expect(await run()).toBe(0);

  await p.load('events', [{ k: 'a', v: 2, ts: '2026-01-02T12:00:00Z' }]);
  await run();
  expect(await rowsOf(p.store)).toEqual([day(3, 2), day(4, 3), day(5, 1), day(6, 0)]);

  await p.apply(DAILY.replace(`'2d'`, `'1d'`));
  await run();
  expect(await rowsOf(p.store)).toEqual([day(3, 2), day(4, 1), day(5, 0)]);
});

test('a table has a row for each write and each expiry', async () => {
  const p = await project(DAILY);
  await p.load('table', [{ k: 'a', v: 1, ts: '2026-01-01T12:00:00Z' }]);
  await materialize(p.store, { view: 'table' });
  expect(await rowsOf(p.store, 'table')).toEqual([
    { k: 'a', feature_ts: '2026-01-01T12:00:00.000Z', v: 1 },
    { k: 'a', feature_ts: '2026-01-01T13:00:00.001Z', v: null },
  ]);
});

test('an as-of join on the rows gives stepped windows at any time, and others at each sample', async () => {
  const random = seeded(5);
  const p = await project(
    file(`
      slid: hw.sum('v', { window: hw.sliding('5h', '2h', { offset: '30m', delay: '10m' }) }),
      tumbled: hw.max('v', { window: hw.tumbling('7h') }),
      rolled: hw.count({ window: hw.rolling('90m') }),
      ever: hw.count({ window: hw.lifetime() })`),
  );
  const { clock } = p.store;
  const start = clock.time;
  const history = [];
  for (let round = 0; round < 3; round++) {
    const times = Array.from({ length: 12 }, () => clock.time + random.int(0, DAY));
    const records = times.map((time) => ({ k: random.pick(['a', 'b']), v: random.int(1, 9), ts: iso(time) }));
    history.push(...records.map((record, index) => ({ record, known: times[index] })));
    await p.load('events', records);
    clock.time += DAY + random.int(0, HOUR);
    await materialize(p.store, { view: 'all' });
  }

  const rows = await rowsOf(p.store);
  const expected = reference({ events: history });
  const asOf = (k: string, time: number) =>
    rows.findLast((row) => row.k === k && row.feature_ts <= iso(time)) ?? {
      slid: 0,
      tumbled: null,
      rolled: 0,
      ever: 0,
    };
  for (let time = start; time < clock.time; time += HOUR / 6) {
    for (const k of ['a', 'b']) {
      const { slid, tumbled, ...sampled } = expected(p.exports.all, { k }, time);
      expect(asOf(k, time), iso(time)).toMatchObject({ slid, tumbled, ...(time % HOUR === 0 && sampled) });
    }
  }
});

test('a long catch-up stops at its deadline, and ends with the rows of one run', async () => {
  const outcomes = [];
  for (const limitMs of [Infinity, 0]) {
    const p = await project(DAILY);
    const { clock } = p.store;
    const events = Array.from({ length: 30 }, (_, v) => ({
      k: `k${v % 3}`,
      v,
      ts: iso(clock.time - (v + 1) * 17 * HOUR),
    }));
    await p.load('events', events);
    const reached = [];
    for (let deadline: Deadline | undefined; deadline?.cutShort !== false; ) {
      deadline = Deadline.after(clock, limitMs);
      reached.push((await materialize(p.store, { view: 'all', ...(limitMs === 0 && { deadline }) })).through);
    }
    outcomes.push({ runs: reached.length, rows: await rowsOf(p.store) });
  }
  expect(outcomes.map(({ runs }) => runs)).toEqual([1, 4]);
  expect(outcomes[1].rows).toEqual(outcomes[0].rows);
});

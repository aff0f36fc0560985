/** Online state holds what windows can still reach, and no more. */
import { expect, test } from 'vitest';
import { LIMITS } from '../../src/kernel/limits.js';
import { decodeHead, decodePage } from '../../src/kernel/online/codec.js';
import { shapeOf } from '../../src/kernel/online/shape.js';
import { sendRecords } from '../../src/pipeline/ingest/direct.js';
import { QUIET_MS } from '../../src/storage/online/expiry.js';
import { pageKeys } from '../../src/storage/online/keys.js';
import { memoryStore, TINY_PAGES } from '../support/memory-store.js';
import { iso, project } from '../support/project.js';

const MINUTE_MS = 60_000;

async function setUp(features: string, pageSizes?) {
  const p = await project(
    `export const events = hw.eventSource({ name: 'events', schema: { k: 'string', v: 'int', s: 'string', ts: 'timestamp' }, timestamp: 'ts' });
     export const view = hw.featureView({ name: 'view', source: events, keys: ['k'], features: { ${features} } });`,
    memoryStore({ pageSizes }),
  );
  const { clock, online, registry } = p.store;
  let sent = 0;
  const items = () => {
    online.deleteExpired(clock.time);
    return [...online.items.values()].filter(({ key }) => key.startsWith('state/'));
  };
  return {
    ...p,
    items,
    shape: shapeOf((await registry.current()).serving.loaded.catalog.views.get('view')),
    bytes: () => items().reduce((sum, { data }) => sum + data.length, 0),
    events: (count: number, more = {}) =>
      Array.from({ length: count }, (_, index) => ({ k: 'a', v: sent++, ts: clock.time - count + index, ...more })),
    read: async () => (await p.get('view', { k: 'a' }))[0],
  };
}

test.each([
  ['rolling', `hw.rolling('1h')`],
  ['stepped', `hw.rolling('1h', { resolution: '5m' })`],
  ['sliding', `hw.sliding('1h', '15m')`],
  ['lifetime', 'hw.lifetime()'],
])('under steady traffic, the state of a %s window stops growing', async (_, window) => {
  const p = await setUp(`sum: hw.sum('v', { window: ${window} })`, TINY_PAGES);
  const sizes = [];
  for (let hour = 0; hour < 9; hour++) {
    for (let step = 0; step < 12; step++, p.store.clock.time += 5 * MINUTE_MS)
      await p.send('events', p.events(20, { v: 1 }));
    sizes.push(p.bytes());
  }
  expect(sizes[8]).toBeLessThan(sizes[2] * 1.25);
});

test('an idle key expires, and only after its value has emptied', async () => {
  const p = await setUp(`n: hw.count({ window: hw.sliding('1h', '15m', { delay: '30m' }) })`, TINY_PAGES);
  await p.send('events', p.events(100));
  const counts = [];
  for (; p.items().length > 0; p.store.clock.time += 15 * MINUTE_MS) counts.push((await p.read()).n);
  expect(counts).toEqual([0, 0, 100, 100, 100, 100, 0, 0, 0, 0]);
});

test('once replaced pages expire, every page left is in use, though writers raced', async () => {
  const p = await setUp(
    `all: hw.sum('v', { window: hw.lifetime() }), n: hw.count({ window: hw.rolling('9d') })`,
    TINY_PAGES,
  );
  let conflicts = 0;
  for (let round = 0; round < 30; round++, p.store.clock.time += 20_000) {
    const racing = ['a', 'b', 'c', 'd'].map((log) => sendRecords(p.store, 'events', p.events(15), { log }));
    for (const report of await Promise.all(racing)) conflicts += report.conflicts;
  }
  expect(conflicts).toBeGreaterThan(0);
  p.store.clock.time += QUIET_MS;

  const items = new Map(p.items().map(({ key, data }) => [key, data]));
  const head = [...items.keys()].find((key) => key.endsWith('["a"]'));
  const keysOf = (page) => pageKeys(head.slice(0, -'["a"]'.length), page);
  const used = ({ page, summary, height }) => [
    ...keysOf(page),
    ...(Array.isArray(summary) ? [] : keysOf(summary)),
    ...(height > 0 ? decodePage(p.shape, items.get(keysOf(page)[0])).flatMap(used) : []),
  ];
  const { branches } = decodeHead(p.shape, items.get(head));
  expect(branches[0].height).toBe(1);
  expect([...items.keys()].sort()).toEqual([head, ...branches.flatMap(used)].sort());
  expect(await p.read()).toMatchObject({ n: 1800, all: (1799 * 1800) / 2 });
});

test('a head grows only with the logarithm of its key, even when every record fills a page', async () => {
  const p = await setUp(`last: hw.last('s', { window: hw.rolling('9d') })`, TINY_PAGES);
  const headBytes = () => p.items().find(({ key }) => key.endsWith('["a"]')).data.length;
  const sizes = [];
  for (const batches of [2, 18]) {
    for (let batch = 0; batch < batches; batch++, p.store.clock.time += MINUTE_MS)
      await p.send('events', p.events(500, { s: 'x'.repeat(1000) }));
    sizes.push(headBytes());
  }
  expect(sizes[1]).toBeLessThan(sizes[0] * 4);
  expect((await p.read()).last).toHaveLength(1000);
});

test('a value larger than an item is stored in parts', async () => {
  const p = await setUp(`last: hw.last('s', { window: hw.lifetime() })`);
  const s = 'x'.repeat(900_000);
  await p.send('events', p.events(1, { s }));
  expect(Math.max(...p.items().map(({ data }) => data.length))).toBeLessThanOrEqual(128 * 1024);
  expect((await p.read()).last).toBe(s);
});

test('past the limit of distinct values both paths fail clearly, ingest goes on, and the key recovers', async () => {
  const p = await setUp(`kinds: hw.countDistinct('v', { window: hw.rolling('1d', { resolution: '1h' }) })`);
  const { clock } = p.store;
  await p.send('events', p.events(LIMITS.distinctValues));
  expect((await p.read()).kinds).toBe(LIMITS.distinctValues);
  clock.time += MINUTE_MS;
  expect((await p.send('events', p.events(1))).accepted).toBe(1);
  const refusal = /"kinds" has more than the limit of 250,000 distinct values.*Use approxCountDistinct/;
  await expect(p.read()).rejects.toThrow(refusal);
  await expect(p.trainingSet('view', [{ k: 'a', at: iso(clock.time) }])).rejects.toThrow(refusal);
  clock.time += 25 * 60 * MINUTE_MS;
  await p.send('events', p.events(3));
  expect((await p.read()).kinds).toBe(3);
});

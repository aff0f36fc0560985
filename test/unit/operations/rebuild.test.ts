import { expect, test } from 'vitest';
import { compactSource } from '../../../src/operations/maintenance/compact.js';
import { rebuild } from '../../../src/operations/rebuild.js';
import { ingestStream } from '../../../src/pipeline/ingest/stream.js';
import { agreed, change, interrupted, ORDERS, purchase, shop, throughCrashes } from '../../support/lifecycle.js';
import { memoryStore } from '../../support/memory-store.js';
import { project } from '../../support/project.js';
import { seeded } from '../../support/random.js';

const FILE = shop({ rest: ORDERS });
const ann = { user: 'ann' };
const garbage = { data: Buffer.from('garbage') };

const DAMAGE = {
  'is gone': (items) => items.clear(),
  'is all garbage': (items) => items.forEach((item, key) => void items.set(key, { ...item, ...garbage })),
  'has lost all but its registry': (items) =>
    items.forEach((_, key) => void (key.startsWith('registry/') || items.delete(key))),
  'is an old copy': (items, old) => {
    items.clear();
    for (const [key, item] of old) items.set(key, item);
  },
};

test.each(Object.entries(DAMAGE))('an online store that %s comes back whole, through crashes', async (_, damage) => {
  const p = await project(FILE);
  const { items } = p.store.online;
  const order = (op: string, total: number) => change(p.store, op, { id: 1, user: 'ann', total });
  const [sent, streamed, imported] = [1, 2, 4].map((amount) => purchase(p.store, 'ann', amount));
  const messages = [{ position: '1', arrivedAt: p.store.clock.now(), data: Buffer.from(JSON.stringify(streamed)) }];
  const stream = (log: string) => ingestStream(p.store, { source: 'events', log, messages });
  const insert = order('c', 10);
  await p.send('orders', [insert]);
  await p.send('events', [sent]);
  const old = new Map(items);
  await p.send('orders', [order('u', 20)]);
  await stream('shard-0');
  await p.load('events', [imported]);
  for (const amount of [8, 16]) await p.send('events', [purchase(p.store, 'ann', amount)]);
  await compactSource(p.store, 'events');

  damage(items, old);
  let attempts = 0;
  await throughCrashes(p.store, (store) => rebuild(attempts++ < 3 ? store : p.store));
  expect(await p.get('users', ann)).toMatchObject([{ n: 5, total: 31 }]);

  expect((await stream('shard-0')).records).toEqual([]);
  expect((await stream('shard-1')).records).toMatchObject([{ status: 'duplicate' }]);
  await p.send('events', [sent, imported, purchase(p.store, 'ann', 32)]);
  await p.send('orders', [order('u', 40), insert]);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ n: 6, total: 63 }]);
  expect(await agreed(p, 'spend', ann)).toMatchObject([{ spent: 40 }]);
  expect([...items.keys()].filter((key) => key.startsWith('state/'))).toHaveLength(3);
});

test('a rebuild loses nothing that is sent while it runs', async () => {
  const p = await project(FILE);
  const random = seeded(1);
  let sent = 0;
  const busy = interrupted(p.store, async () => {
    if (random.chance(0.3)) return;
    await p.send('events', [purchase(p.store, 'ann')]);
    await p.send('orders', [change(p.store, 'u', { id: 1, user: 'ann', total: ++sent })]);
  });
  await rebuild(busy);
  expect(sent).toBeGreaterThan(8);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ n: sent }]);
  expect(await agreed(p, 'spend', ann)).toMatchObject([{ spent: sent }]);
});

test('a store that has lost its place refuses writes and names the remedy', async () => {
  const p = await project(FILE);
  for (const amount of [1, 2, 4]) await p.send('events', [purchase(p.store, 'ann', amount)]);
  await compactSource(p.store, 'events');
  p.store.online.items.delete('log/events/cursor/direct');
  await expect(p.send('events', [purchase(p.store, 'ann')])).rejects.toThrow('Run "headwater rebuild"');
  p.store.online.items.clear();
  await expect(p.apply(FILE)).rejects.toThrow('Run "headwater rebuild"');
  await expect(rebuild(memoryStore())).rejects.toThrow('no history to rebuild from');
});

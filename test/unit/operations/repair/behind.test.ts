import { expect, test } from 'vitest';
import { forget } from '../../../../src/operations/erasure/forget.js';
import { compactSource } from '../../../../src/operations/maintenance/compact.js';
import { runMaintenance } from '../../../../src/operations/maintenance/maintenance.js';
import { recoverIfBehind } from '../../../../src/operations/recover.js';
import { verify } from '../../../../src/operations/verify.js';
import { ingestStream } from '../../../../src/pipeline/ingest/stream.js';
import { updateIndex } from '../../../../src/storage/history/index/update.js';
import { agreed, change, DAY, dyingAfter, everythingIn, ORDERS, purchase, shop } from '../../../support/lifecycle.js';
import { project } from '../../../support/project.js';

const FILE = shop({ rest: ORDERS });
const ann = { user: 'ann' };

/** A store that holds 1 for ann. `restore` puts the online store back as it is now. */
async function backedUp() {
  const p = await project(FILE);
  const { items } = p.store.online;
  let position = 100;
  const stream = (log: string, record: object) => {
    const data = Buffer.from(JSON.stringify(record));
    const messages = [{ position: String(position++), arrivedAt: p.store.clock.now(), data }];
    return ingestStream(p.store, { source: 'events', log, messages });
  };
  await stream('shard-0', purchase(p.store, 'ann'));
  await p.send('events', [purchase(p.store, 'zelda')]);
  await p.send('orders', [change(p.store, 'c', { id: 1, user: 'zelda', total: 1 })]);
  const backup = new Map(items);
  function restore() {
    items.clear();
    for (const [key, item] of backup) items.set(key, item);
    p.store.clock.time += 60_000;
  }
  return { ...p, stream, restore };
}

const zeros = async (p, log: string) => {
  for (let count = 0; count < 3; count++) await p.stream(log, purchase(p.store, 'ann', 0));
};

/** Each takes in `record`. */
const MISSED = {
  'one commit': (p, record) => p.stream('shard-0', record),
  'one import': (p, record) => p.load('events', [{ ...record, at: record.ts }], 'at'),
  'many commits': (p, record) => p.stream('shard-0', record).then(() => zeros(p, 'shard-0')),
  'commits that were compacted': async (p, record) => {
    await MISSED['many commits'](p, record);
    await compactSource(p.store, 'events');
  },
  'a whole log': (p, record) => p.stream('shard-1', record),
  'a change of definitions': async (p, record) => {
    await p.apply(shop({ rest: ORDERS, features: `most: hw.max('amount', { window })` }));
    await p.stream('shard-0', record);
  },
};

test.each(Object.entries(MISSED))('maintenance makes up for %s that a backup lacks', async (_, miss) => {
  const p = await backedUp();
  const record = purchase(p.store, 'ann', 2);
  await miss(p, record);
  const before = await p.get('users', ann);
  p.restore();
  await runMaintenance(p.store);
  expect(await agreed(p, 'users', ann)).toEqual(before);
  await p.stream('shard-2', record);
  await p.stream('shard-0', purchase(p.store, 'ann', 4));
  expect(await agreed(p, 'users', ann)).toMatchObject([{ total: 7 }]);
  expect((await verify(p.store)).problems).toEqual([]);
});

test('a log that has closed since the backup is noticed', async () => {
  const p = await backedUp();
  await p.stream('shard-1', purchase(p.store, 'ann', 2));
  p.store.clock.time += 2 * DAY;
  await updateIndex(p.store, 'events');
  p.restore();
  await recoverIfBehind(p.store);
  expect(await p.get('users', ann)).toMatchObject([{ total: 3 }]);
});

test('until then, whatever could be lost is refused', async () => {
  const p = await backedUp();
  await zeros(p, 'shard-0');
  await zeros(p, 'shard-1');
  await compactSource(p.store, 'events');
  await p.apply(shop());
  p.restore();
  const refusal = { code: 'not_ready', message: expect.stringContaining('behind history') };
  for (const log of ['shard-0', 'shard-1', 'shard-2'])
    await expect(p.stream(log, purchase(p.store, 'ann'))).rejects.toMatchObject(refusal);
  await expect(p.apply(shop({ window: `hw.rolling('1d')` }))).rejects.toMatchObject(refusal);
  expect((await verify(p.store)).problems).toMatchObject([{ message: refusal.message }]);
});

test('an erased key does not come back, however often the recovery dies', { tags: 'slow' }, async () => {
  const p = await backedUp();
  await forget(p.store, { pairs: [['user', 'zelda']], warn: () => {} });
  await p.send('orders', [change(p.store, 'c', { id: 2, user: 'ann', total: 5 })]);
  p.restore();
  for (const writes of [2, 4, 8, 12, 16]) {
    await expect(recoverIfBehind(dyingAfter(p.store, writes))).rejects.toThrow('crashed');
    await expect(p.get('users', { user: 'zelda' })).rejects.toMatchObject({ code: 'not_ready' });
    if (!(await p.store.registry.refresh()).isSuspended) break;
  }
  await runMaintenance(p.store);
  expect(await everythingIn(p.store)).not.toContain('zelda');
  await p.send('orders', [change(p.store, 'u', { id: 2, user: 'ann', total: 7 })]);
  expect(await agreed(p, 'spend', ann)).toMatchObject([{ spent: 7 }]);
});

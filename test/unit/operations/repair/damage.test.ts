import { describe, expect, test } from 'vitest';
import { forget } from '../../../../src/operations/erasure/forget.js';
import { compactSource } from '../../../../src/operations/maintenance/compact.js';
import { runMaintenance } from '../../../../src/operations/maintenance/maintenance.js';
import { rebuild } from '../../../../src/operations/rebuild.js';
import { verify } from '../../../../src/operations/verify.js';
import { ingestStream } from '../../../../src/pipeline/ingest/stream.js';
import { currentFrontier } from '../../../../src/storage/history/index/files.js';
import { updateIndex } from '../../../../src/storage/history/index/update.js';
import { commitKey, indexPrefix, logPrefix, sourcePrefix } from '../../../../src/storage/history/keys.js';
import { listAllFiles } from '../../../../src/storage/history/listing.js';
import { listRevisions } from '../../../../src/storage/history/revisions.js';
import { agreed, change, everythingIn, interrupted, ORDERS, purchase, shop } from '../../../support/lifecycle.js';
import { iso, project } from '../../../support/project.js';

const ann = { user: 'ann' };
const direct = (first: number, last = first) => commitKey('events', 'direct', first, last);
const keysOf = async (store) => (await verify(store)).problems.map(({ key }) => key);
const naming = (key: string) => ({ code: 'corrupt_data', message: expect.stringContaining(key) });
const train = (p) => p.trainingSet('users', [{ ...ann, at: iso(p.store.clock.now()) }]);
const erase = (store, user: string) => forget(store, { pairs: [['user', user]], warn: () => {} });

const message = (store, position: number, amount: number) => ({
  position: String(position),
  arrivedAt: store.clock.now(),
  data: Buffer.from(JSON.stringify(purchase(store, 'ann', amount))),
});
const stream = (store, ...messages) => ingestStream(store, { source: 'events', log: 'shard', messages });

/** Commits 1 to 3 of the direct log hold 1, 2 and 4, and a shard holds 8. */
async function filled() {
  const p = await project(shop());
  for (const amount of [1, 2, 4]) await p.send('events', [purchase(p.store, 'ann', amount)]);
  await stream(p.store, message(p.store, 1, 8));
  return p;
}

const alter = (key: string, change) => async (objects) => objects.put(key, change(Buffer.from(await objects.get(key))));
const flip = (key: string, at = 30) => alter(key, (bytes) => bytes.with(at, bytes.at(at) ^ 1));
const copy = (from: string, to: string) => async (objects) => objects.put(to, await objects.get(from));
const remove = (prefix: string) => async (objects) =>
  objects.delete((await objects.list(prefix)).map(({ key }) => key));

const DAMAGE = {
  'a flipped bit in the data': [flip(direct(2)), direct(2), 13],
  'a flipped bit in the footer': [flip(direct(2), -100), direct(2), 13],
  'a truncation': [alter(direct(2), (bytes) => bytes.subarray(0, 100)), direct(2), 13],
  'an empty file': [alter(direct(3), () => Buffer.alloc(0)), direct(3), 11],
  "another commit's file": [copy(direct(1), direct(2)), direct(2), 13],
  "another log's file": [copy(commitKey('events', 'shard', 1), direct(1)), direct(1), 14],
  'a missing first file': [remove(direct(1)), direct(1), 14],
  'a missing middle file': [remove(direct(2)), direct(2), 13],
  'a missing last file': [remove(direct(3)), direct(3), 11],
  'a missing log': [remove(logPrefix('events', 'direct')), logPrefix('events', 'direct'), 8],
  'a missing source': [remove(sourcePrefix('events')), sourcePrefix('events'), 0],
} as const;

describe.each([false, true])('indexed: %s', (isIndexed) => {
  test.each(Object.entries(DAMAGE))(
    '%s is named, stops no write, and can be given up',
    async (_, [harm, key, left]) => {
      const p = await filled();
      if (isIndexed) await updateIndex(p.store, 'events');
      expect(await keysOf(p.store)).toEqual([]);
      await harm(p.store.objects);

      await expect(train(p)).rejects.toMatchObject(naming(key));
      await expect(rebuild(p.store, undefined, { readsFiles: true })).rejects.toMatchObject(naming(key));
      expect((await keysOf(p.store))[0]).toContain(key);
      await p.send('events', [purchase(p.store, 'ann', 16)]);
      await stream(p.store, message(p.store, 2, 32));
      expect(await p.get('users', ann)).toMatchObject([{ total: 63 }]);

      expect((await rebuild(p.store, undefined, { acceptsLoss: true })).lost[0]).toContain(key);
      await p.send('events', [purchase(p.store, 'ann', 64)]);
      expect(await agreed(p, 'users', ann)).toMatchObject([{ total: left + 112 }]);
      expect(await listRevisions(p.store.objects, 'events', 'loss')).toHaveLength(1);
      await compactSource(p.store, 'events');
      expect(await keysOf(p.store)).toEqual([]);
    },
  );
});

test('the index shows a lost last file when the online store has gone too', async () => {
  const p = await filled();
  await updateIndex(p.store, 'events');
  await p.store.objects.delete([direct(3)]);
  p.store.online.items.clear();
  await expect(rebuild(p.store)).rejects.toMatchObject(naming(direct(3)));
  await rebuild(p.store, undefined, { acceptsLoss: true });
  await p.send('events', [purchase(p.store, 'ann', 16)]);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ total: 27 }]);
});

test('a changed view is not filled from a source whose folder has gone', async () => {
  const p = await filled();
  await remove(sourcePrefix('events'))(p.store.objects);
  await expect(p.apply(shop({ window: `hw.rolling('1d')` }))).rejects.toMatchObject(naming(sourcePrefix('events')));
  expect(await p.get('users', ann)).toMatchObject([{ total: 15 }]);
});

test('compaction leaves a damaged log as it is, and does the others', async () => {
  const p = await filled();
  for (const position of [2, 3]) await stream(p.store, message(p.store, position, 0));
  await flip(direct(2))(p.store.objects);
  await expect(compactSource(p.store, 'events')).rejects.toThrow(direct(2));
  expect(await listAllFiles(p.store.objects, 'events', 'direct')).toHaveLength(4);
  expect(await listAllFiles(p.store.objects, 'events', 'shard')).toHaveLength(2);
  await p.store.objects.delete([direct(1)]);
  await expect(updateIndex(p.store, 'events')).rejects.toThrow(direct(1));
  await p.store.objects.delete((await listAllFiles(p.store.objects, 'events', 'direct')).map(({ key }) => key));
  await remove(logPrefix('events', 'shard'))(p.store.objects);
  expect(await currentFrontier(p.store.objects, 'events')).toEqual({ shard: 3 });
});

test('a merged file cannot be swapped for its own last commit', async () => {
  const p = await filled();
  const single = await p.store.objects.get(direct(2));
  await compactSource(p.store, 'events');
  await p.store.objects.put(direct(0, 2), single);
  await expect(train(p)).rejects.toMatchObject(naming(direct(0, 2)));
});

test('missing edits, a file from before an erasure and a damaged index are each found and mended', async () => {
  const p = await filled();
  const { objects } = p.store;
  await p.send('events', [purchase(p.store, 'zelda'), purchase(p.store, 'ann', 0)]);
  const old = await objects.get(direct(4));
  await erase(p.store, 'zelda');
  await objects.put(direct(4), old);
  expect(await keysOf(p.store)).toEqual([direct(4)]);
  await rebuild(p.store);
  expect(await everythingIn(p.store)).not.toContain('zelda');

  await updateIndex(p.store, 'events');
  const [root] = await objects.list(indexPrefix('events'));
  await flip(root.key)(objects);
  expect(await keysOf(p.store)).toEqual([root.key]);
  await rebuild(p.store);

  const edits = (await objects.list(sourcePrefix('events'))).find(({ key }) => key.endsWith('.edits')).key;
  await objects.delete([edits]);
  await expect(train(p)).rejects.toMatchObject(naming(edits));
  expect(await keysOf(p.store)).toEqual([edits]);
  await rebuild(p.store, undefined, { acceptsLoss: true });
  expect(await agreed(p, 'users', ann)).toMatchObject([{ total: 15 }]);
  expect(await keysOf(p.store)).toEqual([]);
});

test.each([
  ['data', 30],
  ['footer', -100],
])('an unfinished commit with damaged %s is passed over, and counts once if it is restored', async (_, at) => {
  const p = await filled();
  const batch = [message(p.store, 2, 16), message(p.store, 3, 32)];
  const dying = interrupted(p.store, (call, writes) => {
    if (call === 'online.put' && writes.some(({ key }) => key.startsWith('state/'))) throw new Error('crashed');
  });
  await expect(stream(dying, ...batch)).rejects.toThrow('crashed');
  const key = commitKey('events', 'shard', 2);
  const whole = await p.store.objects.get(key);
  await flip(key, at)(p.store.objects);

  await stream(p.store, ...batch, message(p.store, 4, 64));
  expect(await p.get('users', ann)).toMatchObject([{ total: 127 }]);
  expect(await keysOf(p.store)).toEqual([key]);
  await p.store.objects.put(key, whole);
  await runMaintenance(p.store);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ total: 127 }]);
  expect(await keysOf(p.store)).toEqual([]);
});

test.each([1, 2, 3])('both paths agree on a change stream that has lost commit %i', async (commit) => {
  const p = await project(shop({ rest: ORDERS }));
  const order = (op: string, total: number) => p.send('orders', [change(p.store, op, { id: 1, user: 'ann', total })]);
  for (const total of [1, 2, 4]) await order(total === 1 ? 'c' : 'u', total);
  await p.store.objects.delete([commitKey('orders', 'direct', commit)]);
  await rebuild(p.store, undefined, { acceptsLoss: true });
  expect(await agreed(p, 'spend', ann)).toMatchObject([{ spent: commit === 3 ? 2 : 4 }]);
  await order('u', 8);
  expect(await agreed(p, 'spend', ann)).toMatchObject([{ spent: 8 }]);
});

test('verify raises no alarm beside writers and compactions', async () => {
  const p = await filled();
  const busy = new Proxy(p.store.objects, {
    get: (objects, method) =>
      ['list', 'download'].includes(method as string)
        ? async (...args) => {
            if (rounds-- > 0 && args[0].includes('hw_log=direct')) {
              await p.send('events', [purchase(p.store, 'bob')]);
              await compactSource(p.store, 'events');
            }
            return objects[method](...args);
          }
        : (objects[method]?.bind?.(objects) ?? objects[method]),
  });
  let rounds = 40;
  expect(await keysOf({ ...p.store, objects: busy })).toEqual([]);
  expect((await p.get('users', { user: 'bob' }))[0].n).toBeGreaterThan(2);
});

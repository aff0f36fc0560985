import { expect, test } from 'vitest';
import { fenceLogs } from '../../../../src/operations/backfill/fence.js';
import { finishCommits, runMaintenance } from '../../../../src/operations/maintenance/maintenance.js';
import { rebuild } from '../../../../src/operations/rebuild.js';
import { readCursor, settledCommits } from '../../../../src/pipeline/ingest/log/cursor.js';
import { openLogs } from '../../../../src/pipeline/ingest/log/open-logs.js';
import { ingestStream } from '../../../../src/pipeline/ingest/stream.js';
import { Registry } from '../../../../src/storage/registry/registry.js';
import { agreed, DAY, HOUR, interrupted } from '../../../support/lifecycle.js';
import { metered } from '../../../support/meter.js';
import { iso, project } from '../../../support/project.js';

// With no id, only a log's place keeps a replay from counting.
const features = (more = '') => `
  export const events = hw.eventSource({ name: 'events', timestamp: 'ts', schema: { v: 'int', ts: 'timestamp' } });
  const window = hw.lifetime();
  export const all = hw.featureView({ name: 'all', source: events, keys: [], features: { n: hw.count({ window }), ${more} } });`;
const WITH_SUM = features(`sum: hw.sum('v', { window })`);

async function setUp() {
  const p = await project(features());
  const { store } = p;
  return {
    ...p,
    stream(log: string, position: number, writer = store) {
      const data = Buffer.from(JSON.stringify({ v: 1, ts: iso(store.clock.now() - 1000) }));
      const messages = [{ position: String(position).padStart(4, '0'), arrivedAt: store.clock.now() - 1, data }];
      return ingestStream(writer, { source: 'events', log, messages });
    },
    async idle(days = 1) {
      for (const ms of [0, HOUR, days * DAY, HOUR, HOUR]) {
        store.clock.time += ms;
        await finishCommits(store, 'events');
      }
    },
    open: async () => [...(await openLogs(store, 'events')).logs.keys()],
    values: async () => (await agreed(p, 'all', {}))[0],
  };
}

/** A writer that waits for `hook` before its first write whose subject matches. */
function pausing(store, pattern: RegExp, hook: () => Promise<unknown>) {
  let hasPaused = false;
  return interrupted(store, (_, subject) => {
    if (hasPaused || !pattern.test(subject[0].key ?? subject)) return;
    hasPaused = true;
    return hook();
  });
}

test('maintenance leaves a commit to its writer for 30 seconds, and then finishes it', async () => {
  const p = await setUp();
  const dying = pausing(p.store, /^state/, () => Promise.reject(new Error('crashed')));
  await expect(p.stream('a', 1, dying)).rejects.toThrow('crashed');
  p.store.clock.time += 29_000;
  await runMaintenance(p.store);
  expect(await p.get('all', {})).toEqual([{ n: 0 }]);
  p.store.clock.time += 1000;
  await runMaintenance(p.store);
  expect(await p.get('all', {})).toEqual([{ n: 1 }]);
});

test('closed logs cost a minute and a fence nothing, and leave the settled commits', async () => {
  const costs = [];
  for (const closed of [1, 150]) {
    const p = await setUp();
    for (let shard = 0; shard < closed; shard++) await p.stream(`old${shard}`, 1);
    await p.idle();
    p.store.clock.time += HOUR;
    expect((await settledCommits(p.store, 'events')).size).toBe(closed);
    await p.idle(30);
    expect((await settledCommits(p.store, 'events')).size).toBe(0);
    await p.stream('live', 1);
    await finishCommits(p.store, 'events');
    expect(await p.open()).toEqual(['live']);
    const { requests, bytes } = await metered(p.store, async () => {
      await finishCommits(p.store, 'events');
      await fenceLogs(p.store, 'events', 0);
    });
    costs.push({ requests, bytes });
  }
  expect(costs[1].requests).toBe(costs[0].requests);
  expect(costs[1].bytes).toBeLessThan(costs[0].bytes * 1.1);
});

test('a log that wakes keeps its numbers and its place, and can close again', async () => {
  const p = await setUp();
  await p.stream('a', 1);
  await p.idle(40);
  await p.stream('a', 1);
  expect(await p.open()).toEqual(['a']);
  await p.idle();
  expect(await p.open()).toEqual([]);
  await p.stream('a', 2);
  expect(await readCursor(p.store, 'events', 'a')).toMatchObject({ logNumber: 1, commit: 4, records: 2 });
  await finishCommits(p.store, 'events');
  expect([await p.open(), await p.values()]).toEqual([['a'], { n: 2 }]);
});

test('fences do not keep an idle log open', async () => {
  const p = await setUp();
  await p.stream('a', 1);
  p.store.clock.time += DAY;
  await p.apply(WITH_SUM);
  await finishCommits(p.store, 'events');
  expect(await p.open()).toEqual([]);
});

test.each([/\/open$/, /^history/, /^state/])('a log that wakes during a backfill is fenced: %s', async (step) => {
  const p = await setUp();
  await p.stream('a', 1);
  await p.idle();
  const registry = new Registry(p.store.online, p.store.clock, Infinity);
  await registry.refresh();
  await p.stream('a', 2, { ...pausing(p.store, step, () => p.apply(WITH_SUM)), registry });
  expect(await p.values()).toEqual({ n: 2, sum: 2 });
});

test('a writer that stalls while its log is closed and a view is filled decides again', async () => {
  const p = await setUp();
  await p.stream('a', 1);
  const closeAndFill = async () => {
    await p.idle();
    expect(await p.open()).toEqual([]);
    await p.apply(WITH_SUM);
  };
  await p.stream('a', 2, pausing(p.store, /^history/, closeAndFill));
  expect([await p.open(), await p.values()]).toEqual([['a'], { n: 2, sum: 2 }]);
});

test('a log that wakes as it is being taken off the list stays on it', async () => {
  const p = await setUp();
  await p.stream('a', 1);
  await finishCommits(p.store, 'events');
  p.store.clock.time += DAY;
  await finishCommits(
    pausing(p.store, /\/open$/, () => p.stream('a', 2)),
    'events',
  );
  expect(await p.open()).toEqual(['a']);
});

test('the logs of writers that keep no list are found, even one that is slow to appear', async () => {
  const p = await setUp();
  const put = (writes) => (writes[0].key.endsWith('/open') ? [true] : p.store.online.put(writes));
  const released = { ...p.store, online: Object.assign(Object.create(p.store.online), { put }) };
  await p.stream('a', 1, released);
  expect(await p.open()).toEqual(['a']);
  await p.stream('b', 1, pausing(released, /^history/, p.open));
  expect(await p.open()).toEqual(['a', 'b']);
});

test('a closed log keeps its place through the loss of the online store', async () => {
  const p = await setUp();
  await p.stream('a', 1);
  await p.idle();
  p.store.online.items.clear();
  await rebuild(p.store);
  for (const position of [1, 2]) await p.stream('a', position);
  expect([await p.open(), await p.values()]).toEqual([['a'], { n: 2 }]);
});

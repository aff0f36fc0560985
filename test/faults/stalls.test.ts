/** Stalls so long and so exactly placed that the simulation seldom meets them. */
import { expect, test } from 'vitest';
import { decodeHead } from '../../src/kernel/online/codec.js';
import { shapeOf } from '../../src/kernel/online/shape.js';
import { compactSource } from '../../src/operations/maintenance/compact.js';
import { finishCommits } from '../../src/operations/maintenance/maintenance.js';
import { sendRecords } from '../../src/pipeline/ingest/direct.js';
import { QUIET_MS } from '../../src/storage/online/expiry.js';
import { iso, project } from '../support/project.js';

const FEATURES = `
  export const events = hw.eventSource({ name: 'events', schema: { k: 'string', ts: 'timestamp' }, timestamp: 'ts' });
  export const counts = hw.featureView({
    name: 'counts', source: events, keys: ['k'], features: { n: hw.count({ window: hw.lifetime() }) },
  });`;

async function setUp() {
  const p = await project(FEATURES);
  const event = { k: 'a', ts: iso(p.store.clock.time - 1) };
  const send = (log: string) => sendRecords(p.store, 'events', [event], { log });
  return { ...p, send, count: async () => (await p.get('counts', { k: 'a' }))[0].n };
}

test('a writer that wakes after its marks were pruned does not apply its commit again', async () => {
  const { store, send, count } = await setUp();
  const { online, clock } = store;
  const { get } = online;
  online.get = async (keys) => {
    if (!keys[0].startsWith('state/')) return get.call(online, keys);
    online.get = get;
    for (let sweeps = 0; sweeps < 2; sweeps++, clock.time += QUIET_MS) await finishCommits(store, 'events');
    await send('other');
    const items = await online.get(keys);
    const view = (await store.registry.current()).serving.loaded.catalog.views.get('counts');
    expect([...decodeHead(shapeOf(view), items[0].data).marks.keys()]).toEqual([2]);
    return items;
  };
  await send('sleeper');
  expect(await count()).toBe(2);
});

test('a writer whose commit was compacted before it heard the answer does not commit again', async () => {
  const { store, send, count } = await setUp();
  const { objects } = store;
  await send('direct');
  const { create } = objects;
  objects.create = async (key, body) => {
    objects.create = create;
    await objects.create(key, body);
    await send('direct');
    await compactSource(store, 'events');
    return false;
  };
  await expect(send('direct')).rejects.toThrow('may not have been stored');
  expect(await count()).toBe(3);
});

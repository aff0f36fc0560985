import { expect, test, vi } from 'vitest';
import { HeadwaterError } from '../../../../src/kernel/errors.js';
import { importFiles } from '../../../../src/pipeline/ingest/import/import.js';
import { listImports } from '../../../../src/pipeline/ingest/import/list.js';
import { catchUp } from '../../../../src/pipeline/ingest/log/log.js';
import { IMPORT_LOG } from '../../../../src/storage/history/keys.js';
import { interrupted } from '../../../support/lifecycle.js';
import { iso, project } from '../../../support/project.js';

const HOUR = 3_600_000;
const FEATURES = `
  export const events = hw.eventSource({
    name: 'events', timestamp: 'ts', id: 'id', schema: { id: 'string', k: 'string', v: 'int', ts: 'timestamp' },
    computed: { safe: { type: 'int', value: (e) => { if (e.v === 13) throw new Error('unlucky'); return e.v; } } },
  });
  export const all = hw.featureView({ name: 'all', source: events, keys: ['k'], features: { total: hw.sum('safe', { window: hw.lifetime() }), most: hw.max('v', { window: hw.lifetime() }) } });`;

async function events() {
  const p = await project(FEATURES);
  const start = p.store.clock.time;
  const event = (id: string, v: number, hoursAgo = 1) => ({ id, k: 'a', v, ts: iso(start - hoursAgo * HOUR) });
  /** The total, once both paths are seen to agree on it. */
  const total = async () => {
    const [served] = await p.get('all', { k: 'a' });
    expect(await p.trainingSet('all', [{ k: 'a', at: iso(p.store.clock.time) }])).toMatchObject([served]);
    return served.total;
  };
  return { ...p, event, total };
}

test('a file counts once, alone or among others', async () => {
  const { store, write, event, total } = await events();
  const [first, second] = [1, 2].map((v) => write([event(null, v)]));
  await importFiles(store, { source: 'events', files: [first] });
  const summary = await importFiles(store, { source: 'events', files: [first, second, second] });
  expect(summary).toMatchObject({ rows: 1, repeatedFiles: [first.name, second.name] });
  expect(await total()).toBe(3);
});

test('one copy of an id counts: within an import the earliest known, and otherwise the first taken in', async () => {
  const { load, send, store, event, total } = await events();
  const known = (hoursAgo: number) => iso(store.clock.time - hoursAgo * HOUR);
  const copies = [
    { ...event('old', 1, 100), known: known(98) },
    { ...event('old', 2, 100), known: known(99) },
    { ...event('recent', 4), known: known(1) },
  ];
  expect(await load('events', copies, 'known')).toMatchObject({ counted: 2, duplicate: 1 });
  await send('events', [event('recent', 8), event('live', 16)]);
  expect(await load('events', [event('old', 32, 100), event('live', 64), event('new', 128)])).toMatchObject({
    counted: 1,
    duplicate: 2,
  });
  expect(await total()).toBe(2 + 4 + 16 + 128);
});

test('a live copy is recognised for 24 hours of known time', async () => {
  const { send, store, event, total } = await events();
  for (const [v, pause] of [
    [1, 24 * HOUR - 1],
    [2, 0],
    [4, 0],
  ]) {
    await send('events', [event('same', v)]);
    store.clock.time += pause;
  }
  expect(await total()).toBe(5);
});

test('a computed column that throws stops an import whole, or with skipBad only its row', async () => {
  const { store, write, event, total } = await events();
  const files = [write([event('a', 1), event('b', 13), event('c', 2)])];
  await expect(importFiles(store, { source: 'events', files })).rejects.toThrow(/jsonl\D+2.*"safe" failed: unlucky/);
  expect(await total()).toBe(0);
  expect(await importFiles(store, { source: 'events', files, read: { skipBad: true } })).toMatchObject({
    rows: 2,
    skipped: [{ text: expect.stringContaining('"id":"b","k":"a","v":13') }],
  });
  expect(await total()).toBe(3);
});

test.each([
  ['(e) => e.v * 2', 10],
  ['({ v, id }) => v + id.length', 8],
  ['(e) => e.v + Object.keys(e).length', 9],
  ['(e) => e.v + e.valueOf().id.length', 8],
  ['(e) => e.v + e[e.k === "a" ? "id" : "k"].length', 8],
  ['() => 7', 7],
])('an import gives %s all that it reads', async (value, total) => {
  const { load, get, store } = await project(
    FEATURES.replace(/value: \(e\) => \{.*?return e\.v; \}/, `value: ${value}`),
  );
  await load('events', [{ id: 'abc', k: 'a', v: 5, ts: iso(store.clock.time - HOUR) }]);
  expect(await get('all', { k: 'a' })).toMatchObject([{ total }]);
});

test('new ids are settled with no read, and with one if that write ends in doubt', async () => {
  const { store, send, event, total } = await events();
  const isId = (key: string) => key.startsWith('id/');
  const get = vi.spyOn(store.online, 'get');
  const idsRead = () => get.mock.calls.flat(2).filter(isId);
  await send('events', [event('a', 1)]);
  expect(idsRead()).toEqual([]);

  const put = store.online.put.bind(store.online);
  const doubting = vi.spyOn(store.online, 'put').mockImplementation(async (writes) => {
    if (!writes.some(({ key, expected }) => isId(key) && expected)) return put(writes);
    doubting.mockRestore();
    throw new HeadwaterError('unavailable', 'The answer was lost.');
  });
  await send('events', [event('b', 2)]);
  expect(idsRead()).toHaveLength(1);
  await send('events', [event('a', 10), event('b', 20)]);
  expect(await total()).toBe(3);
});

test('a file that lacks a column which a view reads is refused', async () => {
  const { load, event } = await events();
  await expect(load('events', [{ ...event('a', 1), v: undefined, value: 1 }])).rejects.toThrow(/"v"/);
});

test('an import that dies while filling the online store is finished by running it again', async () => {
  const { store, write, event, total } = await events();
  const files = [write([event('a', 1), event('b', 2)])];
  const put = store.online.put.bind(store.online);
  const dying = vi
    .spyOn(store.online, 'put')
    .mockImplementation((writes) =>
      writes[0].key.startsWith('state/') ? Promise.reject(new Error('died')) : put(writes),
    );
  await expect(importFiles(store, { source: 'events', files })).rejects.toThrow('died');
  dying.mockRestore();
  const [{ import: begun }] = await listImports(store.objects, 'events');
  const summary = { id: begun.id, resumed: true, rows: 2, counted: 2, repeatedFiles: [] };
  expect(await importFiles(store, { source: 'events', files })).toMatchObject(summary);
  expect(await importFiles(store, { source: 'events', files })).toMatchObject({ id: null, rows: 0 });
  expect(await total()).toBe(3);
});

test.each(['in SQL', 'in memory'])('a hot key is imported a piece at a time, and can be finished %s', async (how) => {
  const { store, write, load, send, event, total } = await events();
  // Out of order, with ties, and with values that tell one piece from another.
  const rows = Array.from({ length: 5000 }, (_, index) => event(null, 100 + index, 1 + ((index * 37) % 700)));
  const request = { source: 'events', files: [write(rows)] };
  let pieces = 0;
  const dying = interrupted(store, (_, writes) => {
    if (writes[0]?.key?.endsWith('["a"]') && ++pieces === 3) throw new Error('crashed');
  });
  await expect(importFiles(dying, request)).rejects.toThrow('crashed');
  await send('events', [event('live', 1)]);
  await (how === 'in SQL' ? importFiles(store, request) : catchUp(store, { source: 'events', log: IMPORT_LOG }));
  await load('events', [event('later', 2)]);
  expect(await total()).toBe(rows.reduce((sum, { v }) => sum + v, 3));
});

test('an import that dies before its commit does not hold back live copies', async () => {
  const { store, load, send, event, total } = await events();
  await load('events', [event('first', 1)]);
  vi.spyOn(store.objects, 'create').mockRejectedValueOnce(new Error('died'));
  await expect(load('events', [event('a', 2)])).rejects.toThrow('died');
  await send('events', [event('a', 4)]);
  expect(await total()).toBe(5);
});

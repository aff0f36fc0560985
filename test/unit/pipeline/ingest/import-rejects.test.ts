import { expect, test } from 'vitest';
import { forget } from '../../../../src/operations/erasure/forget.js';
import { failedDrops, importDrops } from '../../../../src/operations/tables/drops.js';
import { undoImport } from '../../../../src/operations/undo.js';
import { importFiles } from '../../../../src/pipeline/ingest/import/import.js';
import { listImports } from '../../../../src/pipeline/ingest/import/list.js';
import { listWaiting } from '../../../../src/pipeline/ingest/redrive/list.js';
import { redrive } from '../../../../src/pipeline/ingest/redrive/redrive.js';
import { dyingAfter, everythingIn, interrupted, throughCrashes } from '../../../support/lifecycle.js';
import { iso, jsonl, project } from '../../../support/project.js';

const FEATURES = `
  export const events = hw.eventSource({ name: 'events', timestamp: 'ts', schema: { k: 'string', v: 'int', ts: 'timestamp' } });
  export const all = hw.featureView({ name: 'all', source: events, keys: ['k'], features: { total: hw.sum('v', { window: hw.lifetime() }) } });`;

async function events() {
  const p = await project(FEATURES);
  const event = (v: unknown, k = 'a') => ({ k, v, ts: iso(p.store.clock.time - 1000) });
  const importer = (rows: object[]) => {
    const request = { source: 'events', files: [p.write(rows)], read: { skipBad: true } };
    return (store = p.store) => importFiles(store, request);
  };
  async function rejects() {
    const values = [];
    for await (const { text } of listWaiting(p.store.objects, { warn: expect.fail })) values.push(JSON.parse(text).v);
    return values;
  }
  const dyingAtCommit = interrupted(p.store, (call, key) => {
    if (call === 'objects.create' && /import\/0+1-/.test(key)) throw new Error('crashed');
  });
  return { ...p, event, importer, rejects, dyingAtCommit };
}

test('wherever an import dies, its bad rows are rejects if its good ones are history', { tags: 'slow' }, async () => {
  let committedDeaths = 0;
  for (let writes = 0, died = true; died; writes++) {
    const { store, event, importer, rejects, get } = await events();
    const run = importer([event(1), event('bad'), event('bad')]);
    const outcome = await run(dyingAfter(store, writes)).catch((error) => error);
    died = outcome instanceof Error;
    if (died) expect(String(outcome)).toMatch('crashed');
    const isCommitted = (await listImports(store.objects, 'events')).length > 0;
    if (died && isCommitted) committedDeaths++;
    expect(await rejects()).toEqual(isCommitted ? ['bad', 'bad'] : []);
    expect((await run()).skipped).toHaveLength(died ? 2 : 0);
    expect(await rejects()).toEqual(['bad', 'bad']);
    expect(await store.objects.list('rejects/')).toHaveLength(1);
    expect(await get('all', { k: 'a' })).toMatchObject([{ total: 1 }]);
  }
  expect(committedDeaths).toBeGreaterThan(0);
});

test('a file with no usable row adds no rejects when it is imported again', async () => {
  const { event, importer, rejects } = await events();
  const run = importer([event('bad'), event('bad')]);
  await run();
  await run();
  await importer([event('bad'), event('worse')])();
  expect((await rejects()).sort()).toEqual(['bad', 'bad', 'bad', 'worse']);
});

test('the bad rows of an import that never committed cannot be redriven, but can be erased', async () => {
  const { store, event, importer, dyingAtCommit } = await events();
  await expect(importer([event(1), event('bad', 'secret')])(dyingAtCommit)).rejects.toThrow('crashed');
  await importer([event(2)])();
  expect(await redrive(store, { warn: expect.fail })).toEqual({ redriven: 0, skipped: 0, rejected: 0 });
  expect(await everythingIn(store)).toContain('secret');
  await forget(store, { pairs: [['k', 'secret']], warn: expect.fail });
  expect(await everythingIn(store)).not.toContain('secret');
});

test('rejects outlast a rewrite of their import, and go when it is undone', async () => {
  const { store, event, importer, rejects } = await events();
  const run = importer([event(1), event(2, 'secret'), event('bad'), event('worse', 'secret')]);
  const { id } = await run();
  await forget(store, { pairs: [['k', 'secret']], warn: expect.fail });
  expect(await rejects()).toEqual(['bad']);
  await undoImport(store, id);
  expect(await rejects()).toEqual([]);
});

test('a dropped file with a bad row is reported whole, wherever its import dies', async () => {
  const { store, event, get } = await events();
  await store.objects.put('drops/events/bad.jsonl', Buffer.from(jsonl([event(1), event('bad')])));
  await store.objects.put('drops/events/good.jsonl', Buffer.from(jsonl([event(10)])));
  await throughCrashes(store, (dying) => importDrops(dying, 'events', 0));
  expect(await failedDrops(store.objects, 'events')).toMatchObject([{ file: 'drops/events/bad.jsonl' }]);
  store.clock.time += 10;
  expect(await get('all', { k: 'a' })).toMatchObject([{ total: 10 }]);
});

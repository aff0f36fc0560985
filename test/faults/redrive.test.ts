import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { aggregatorHandler } from '../../functions/handlers/aggregator.js';
import { failureBucket } from '../../src/adapters/aws/failures.js';
import { compactSource } from '../../src/operations/maintenance/compact.js';
import { setAsideDirect } from '../../src/pipeline/ingest/direct.js';
import { listWaiting } from '../../src/pipeline/ingest/redrive/list.js';
import { redrive } from '../../src/pipeline/ingest/redrive/redrive.js';
import { kinesisRecord, STREAM_ARN } from '../support/aws.js';
import { MemoryObjectStore } from '../support/memory-store.js';
import { iso, jsonl, project, tempFolder } from '../support/project.js';

const features = (check = 'if (e.v < 0) throw new Error("negative");') => `
  export const events = hw.eventSource({
    name: 'events', schema: { k: 'string', v: 'int', ts: 'timestamp' }, timestamp: 'ts', watermark: '10m',
    computed: { ok: { type: 'bool', value(e) { ${check} return true; } } },
  });
  export const totals = hw.featureView({
    name: 'totals', source: events, keys: ['k'], features: { sum: hw.sum('v', { window: hw.lifetime() }) },
  });`;

async function setUp() {
  const p = await project(features());
  const { store } = p;
  const failures = new MemoryObjectStore(store.clock);
  const warnings: string[] = [];
  const selection = {
    failures: failureBucket(failures, new Map([['events', STREAM_ARN]])),
    warn: (text: string) => warnings.push(text),
  };
  const start = store.clock.time;
  const event = (v) => ({ k: 'a', v, ts: iso(start - 1) });
  let sequence = 0;
  return {
    ...p,
    failures,
    warnings,
    event,
    batch: (...items) => ({
      Records: items.map((item) =>
        kinesisRecord(typeof item === 'number' ? JSON.stringify(event(item)) : item, `${++sequence}`, {
          arrivedAt: start,
        }),
      ),
    }),
    deliver: aggregatorHandler(store, 'events'),
    giveUp: (batch) =>
      failures.put(
        `aws/lambda/${batch.Records[0].eventID}`,
        Buffer.from(
          JSON.stringify({
            requestContext: { condition: 'RetryAttemptsExhausted' },
            timestamp: iso(start),
            payload: JSON.stringify(batch),
          }),
        ),
      ),
    redrive: (more = {}) => redrive(store, { ...selection, ...more }),
    async list() {
      const listed = [];
      for await (const each of listWaiting(store.objects, selection)) listed.push(each);
      return listed;
    },
    sum: async () => (await p.get('totals', { k: 'a' }))[0].sum,
  };
}

describe('rejects', () => {
  test('wait for a rebuild if the online store is lost', async () => {
    const p = await setUp();
    await p.deliver(p.batch(-4));
    p.store.online.items.clear();
    await expect(p.redrive()).rejects.toThrow('run "headwater rebuild"');
    expect(await p.list()).toHaveLength(1);
  });

  test('keep their bytes and reasons, and do not block the shard', async () => {
    const p = await setUp();
    const notText = Buffer.from([0x1f, 0x8b, 0xff]);
    await p.deliver(p.batch(1, '{"k":', notText, -4, JSON.stringify(p.event('x')), 2));
    expect(await p.sum()).toBe(3);
    expect(await p.list()).toMatchObject([
      { kind: 'record', source: 'events', text: '{"k":', reason: expect.stringContaining('not valid JSON') },
      { base64: notText.toString('base64'), reason: expect.stringContaining('not UTF-8') },
      { text: JSON.stringify(p.event(-4)), reason: expect.stringContaining('negative') },
      { reason: expect.stringContaining('"x" is not a number') },
    ]);
  });

  test('are listed once when a replay with other boundaries set them aside twice', async () => {
    const p = await setUp();
    const batch = p.batch(-1, -2);
    await p.deliver(p.batch());
    const { create } = p.store.objects;
    p.store.objects.create = (key, body) =>
      key.endsWith('1.parquet') ? Promise.reject(new Error('crash')) : create.call(p.store.objects, key, body);
    await expect(p.deliver({ Records: batch.Records.slice(0, 1) })).rejects.toThrow('crash');
    p.store.objects.create = create;

    // Its shard has yet to pass it, and may still take it, so a redrive must not.
    await p.apply(features(''));
    expect(await p.redrive({ discard: true })).toEqual({ redriven: 0, skipped: 0, rejected: 1 });
    await p.apply(features());
    await p.deliver(batch);
    expect(await p.store.objects.list('rejects/')).toHaveLength(2);
    expect(await p.list()).toHaveLength(2);
    await p.apply(features(''));
    expect(await p.redrive()).toEqual({ redriven: 2, skipped: 0, rejected: 0 });
    expect(await p.sum()).toBe(-3);
  });
});

describe('redrive', () => {
  test('counts a record from now, judges it late by its first arrival, and keeps the rest with new reasons', async () => {
    const p = await setUp();
    await p.deliver(p.batch(100, -1, -20));
    await p.send('events', [p.event(-4)]);
    await p.apply(features('if (e.v < -9) throw new Error("too small");'));
    p.store.clock.time += 3_600_000;
    const before = iso(p.store.clock.time);
    expect(await p.redrive()).toEqual({ redriven: 2, skipped: 0, rejected: 1 });
    expect(await p.sum()).toBe(95);
    const labels = [before, iso(p.store.clock.time)].map((at) => ({ k: 'a', at }));
    expect((await p.trainingSet('totals', labels)).map(({ sum }) => sum)).toEqual([100, 95]);
    expect(await p.list()).toMatchObject([{ reason: expect.stringContaining('too small') }]);

    expect(await p.redrive({ discard: true })).toEqual({ redriven: 0, skipped: 0, rejected: 1 });
    expect(await p.list()).toEqual([]);
  });

  test('sends a failed batch once: after later batches, a compaction, a rival and a zombie', async () => {
    const p = await setUp();
    const [committed, lost, later, last] = [p.batch(1), p.batch(2, 'oops', ''), p.batch(4), p.batch(8)];
    await p.deliver(committed);
    await p.deliver(later);
    for (const batch of [committed, lost, last]) await p.giveUp(batch);
    expect((await compactSource(p.store, 'events')).written).toBe(1);
    expect(await p.list()).toMatchObject([1, 2, 1].map((records) => ({ kind: 'batch', records })));

    const [one, other] = await Promise.all([p.redrive(), p.redrive()]);
    expect(one.redriven + other.redriven).toBe(2);
    await p.deliver(last);
    expect(await p.sum()).toBe(15);
    expect(await p.list()).toMatchObject([{ kind: 'record', text: 'oops' }]);
  });

  test("keeps a CSV line's first reason, and leaves alone what it cannot read", async () => {
    const p = await setUp();
    await setAsideDirect(p.store, 'events', [{ text: 'a,x,2026-01-05', reason: 'column "v": "x" is not a number.' }]);
    await setAsideDirect(p.store, 'gone', [{ text: '{}', reason: 'old' }]);
    await p.failures.put('notes.txt', Buffer.from('hello'));
    await p.giveUp({ Records: [kinesisRecord('{}', '1', { arn: `${STREAM_ARN}-other` })] });
    expect(await p.redrive()).toEqual({ redriven: 0, skipped: 0, rejected: 1 });
    expect(p.warnings).toHaveLength(3);
    expect(p.failures.objects.size).toBe(2);
    expect((await p.list()).map(({ reason }) => reason)).toEqual(['column "v": "x" is not a number.', 'old']);
  });

  test('brings back a row whose change of key was rejected', async () => {
    const file = (check: string) => `
      export const rows = hw.cdcSource({
        name: 'rows', schema: { id: 'int', v: 'int' }, primaryKey: ['id'],
        computed: { ok: { type: 'bool', value(row) { ${check} return true; } } },
      });
      export const all = hw.featureView({
        name: 'all', source: rows, keys: [], features: { sum: hw.sum('v', { window: hw.lifetime() }) },
      });`;
    const p = await project(file('if (row.v < 0) throw new Error("negative");'));
    const arrivedAt = p.store.clock.time - 9;
    const Records = [
      { op: 'c', before: null, after: { id: 1, v: 5 } },
      { op: 'u', before: { id: 1, v: 5 }, after: { id: 2, v: -3 } },
    ].map((change, lsn) =>
      kinesisRecord(JSON.stringify({ ...change, source: { lsn, ts_ms: arrivedAt } }), `${lsn}`, { arrivedAt }),
    );
    await aggregatorHandler(p.store, 'rows')({ Records });
    await p.apply(file(''));
    expect(await redrive(p.store, { warn: expect.fail })).toEqual({ redriven: 1, skipped: 0, rejected: 0 });
    expect(await p.get('all', {})).toEqual([{ sum: -3 }]);
  });

  test('works from the command line', () => {
    const cwd = tempFolder();
    const cli = path.resolve('bin/headwater.js');
    const run = (args: string[], input = '') =>
      execFileSync(process.execPath, [cli, ...args], { cwd, input, encoding: 'utf8', stdio: 'pipe' });
    const define = (text: string) =>
      writeFileSync(path.join(cwd, 'features.ts'), `import * as hw from 'headwater';${text}`);
    define(features());
    run(['send', 'events'], jsonl([5, -2].map((v) => ({ k: 'a', v, ts: iso(Date.now() - 1000) }))));
    expect(JSON.parse(run(['rejects']))).toMatchObject({
      source: 'events',
      reason: expect.stringContaining('negative'),
    });
    define(features(''));
    expect(JSON.parse(run(['redrive', 'events']))).toEqual({ redriven: 1, skipped: 0, rejected: 0 });
    expect(JSON.parse(run(['get', 'totals', 'k=a'])).rows[0].sum).toBe(3);
  });
});

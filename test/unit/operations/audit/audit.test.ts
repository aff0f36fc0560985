import { readFileSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { audit } from '../../../../src/operations/audit/audit.js';
import { LookupLogWriter } from '../../../../src/operations/audit/log-writer.js';
import { expireLookups, readLookups } from '../../../../src/operations/audit/lookup-log.js';
import { lastAudit } from '../../../../src/operations/audit/report.js';
import { forget } from '../../../../src/operations/erasure/forget.js';
import { compactSource } from '../../../../src/operations/maintenance/compact.js';
import { runMaintenance } from '../../../../src/operations/maintenance/maintenance.js';
import { rebuild } from '../../../../src/operations/rebuild.js';
import { publish } from '../../../../src/operations/tables/publish.js';
import { lookup } from '../../../../src/pipeline/lookup/lookup.js';
import { observed } from '../../../../src/pipeline/lookup/observe.js';
import { buildTrainingSet, reproduceTrainingSet } from '../../../../src/pipeline/training/training-set.js';
import { ALWAYS, SHOP, watchedProject } from '../../../support/watched.js';

const u1 = { user: 'u1' };

describe('the audit', () => {
  test('is clean after a live run, with overrides, request values, null keys and changed definitions', async () => {
    const shop = await watchedProject();
    for (let step = 0; step < 5; step++) {
      await shop.send('clicks', [shop.click('u1', step + 0.1), shop.click(`u${step}`, 2)]);
      await shop.send('profile', [{ user: 'u1', tier: `tier ${step}` }]);
      await shop.ask('shop', { user: 'u1', basket: step }, { user: 'u2', total: 7, tier: null }, { user: null });
      if (step === 2) await shop.apply(SHOP.replace("rolling('1h')", "rolling('1s')"));
    }
    await shop.ask('activity:total', u1);
    const report = await shop.audit();
    expect(report).toMatchObject({ checked: 16, matched: 16, mismatched: 0, inFlight: 0, examples: [] });
    expect(report.features).toContainEqual(expect.objectContaining({ set: 'shop', feature: 'share', checked: 15 }));
    expect(await lastAudit(shop.store.objects)).toMatchObject({ checked: 16 });
  });

  test('catches a corrupted item, even while records for its key are in flight', async () => {
    const shop = await watchedProject();
    await shop.send('clicks', [shop.click('u1', 5), shop.click('u2', 9)]);
    shop.copyItem('u2', 'u1');
    await shop.ask('shop', { user: 'u1', basket: 1 }, { user: 'u2' });
    await shop.during(
      () => shop.stream('a', [shop.click('u1', 1), shop.click('u2', 1)]),
      () => shop.ask('shop', u1, { user: 'u2' }),
    );
    const report = await shop.audit();
    expect(report).toMatchObject({ checked: 4, matched: 1, inFlight: 1, mismatched: 2 });
    expect(report.examples[0]).toMatchObject({ keys: u1, feature: 'total', served: 9, recomputed: 5 });
    const counts = Object.fromEntries(report.features.map(({ feature, mismatched }) => [feature, mismatched]));
    // Once a view is wrong, none of its differences can be put down to the record in flight.
    expect(counts).toEqual({ clicks: 1, total: 2, newest: 1, tier: 0, share: 1 });
    expect(JSON.stringify(await lastAudit(shop.store.objects))).not.toContain('u1');
  });

  test('a write that was lost is a mismatch, and no longer in flight, once its commit is finished', async () => {
    const shop = await watchedProject();
    await shop.send('clicks', [shop.click('u1', 5)]);
    const [key, before] = shop.item('u1');
    await shop.send('clicks', [shop.click('u1', 1)]);
    shop.store.online.items.set(key, before);
    await shop.ask('activity', u1);
    expect(await shop.audit()).toMatchObject({ checked: 1, mismatched: 1 });
  });

  test('a commit that a crash left is in flight until it is applied, which --as-served reproduces', async () => {
    const shop = await watchedProject();
    await shop.stream('a', [shop.click('u1', 5)]);
    await shop.crashing(() => shop.stream('a', [shop.click('u1', 1)]));
    shop.store.clock.time += 180_000;
    const stale = await shop.ask('activity', u1);
    expect(await shop.audit()).toMatchObject({ checked: 1, inFlight: 1 });
    await runMaintenance(shop.store);
    const fresh = await shop.ask('activity', u1);
    expect(await shop.audit()).toMatchObject({ checked: 2, matched: 1, inFlight: 1 });

    const labels = [shop.write([stale, fresh].map(({ at }) => ({ ...u1, at })))];
    const out = path.join(shop.folder, 'out.jsonl');
    const totals = () => readFileSync(out, 'utf8').match(/(?<="total":)\d+/g);
    await buildTrainingSet(shop.store, { set: 'activity', labels, timestamp: 'at', out });
    expect(totals()).toEqual(['6', '6']);
    const { id } = await buildTrainingSet(shop.store, {
      set: 'activity',
      labels,
      timestamp: 'at',
      out,
      asServed: true,
    });
    expect(totals()).toEqual([stale, fresh].map(({ rows }) => String(rows[0].total)));
    await reproduceTrainingSet(shop.store, { id, out });
    expect(totals()).toEqual(['5', '6']);
  });

  test('two shards can each be part-way through a commit', async () => {
    const shop = await watchedProject();
    await shop.stream('a', [shop.click('u1', 1)]);
    await shop.stream('b', [shop.click('u1', 10)]);
    await shop.crashing(() => shop.stream('a', [shop.click('u1', 100)]));
    await shop.crashing(() => shop.stream('b', [shop.click('u1', 1000)]), 'log/');
    expect((await shop.ask('activity', u1)).rows[0].total).toBe(1011);
    shop.store.online.items.delete(shop.item('u1')[0]);
    await shop.ask('activity', u1);
    expect(await shop.audit()).toMatchObject({ checked: 2, inFlight: 1, mismatched: 1 });
  });

  test("a change stream's row can have left one key and not yet be under its next", async () => {
    const shop = await watchedProject(`
      const orders = hw.cdcSource({ name: 'orders', schema: { id: 'int', user: 'string', total: 'float' }, primaryKey: ['id'] });
      const features = { total: hw.sum('total', { window: hw.lifetime() }) };
      export const spend = hw.featureView({ name: 'spend', source: orders, keys: ['user'], features });
      export const all = hw.featureView({ name: 'all', source: orders, keys: [], features });`);
    let lsn = 0;
    const change = (op, id, user, total) => {
      const ts_ms = shop.store.clock.time - 50;
      return { op, after: { id, user, total }, source: { ts_ms, lsn: ++lsn }, ts_ms };
    };
    await shop.stream('a', [change('c', 1, 'u1', 1), change('c', 3, 'u1', 4)], 'orders');
    await shop.stream('b', [change('c', 2, 'u1', 10)], 'orders');
    await shop.crashing(() => shop.stream('a', [change('u', 1, 'u2', 100)], 'orders'), 'log/');
    await shop.crashing(() => shop.stream('b', [change('u', 2, 'u2', 1000)], 'orders'));
    expect((await shop.ask('spend', u1, { user: 'u2' })).rows.map(({ total }) => total)).toEqual([14, 100]);
    expect((await shop.ask('all', {})).rows[0].total).toBe(114);
    expect(await shop.audit()).toMatchObject({ checked: 3, inFlight: 3 });
  });

  test('a later import is reported apart, and hides no corruption', async () => {
    const shop = await watchedProject();
    await shop.send('clicks', [shop.click('u1', 5), shop.click('u2', 9)]);
    shop.copyItem('u1', 'u2');
    const old = [shop.click('u1', 1), shop.click('u2', 1)];
    await shop.ask('activity', u1, { user: 'u2' });
    await shop.load('clicks', old);
    expect(await shop.audit()).toMatchObject({ checked: 2, laterImport: 1, mismatched: 1, inFlight: 0 });
  });

  test('a lookup that read a generation just retired is reported apart', async () => {
    const shop = await watchedProject();
    await shop.send('clicks', [shop.click('u1', 5)]);
    const old = await shop.store.registry.current();
    await shop.apply(SHOP.replace("rolling('1h')", "rolling('2h')"));
    await shop.send('clicks', [shop.click('u1', 1)]);
    const current = vi.spyOn(shop.store.registry, 'current').mockResolvedValue(old);
    expect((await shop.ask('activity', u1)).rows[0].total).toBe(5);
    current.mockRestore();
    expect(await shop.audit()).toMatchObject({ checked: 1, switching: 1, mismatched: 0 });
  });

  test('an erasure takes the key out of the log, and excuses only the lookups that came before it', async () => {
    const shop = await watchedProject(`${SHOP}
      export const all = hw.featureView({ name: 'all', source: clicks, keys: [], features: { n: hw.count({ window }) } });`);
    await shop.send('clicks', [shop.click('erased', 5), shop.click('u1', 9), shop.click('u2', 1)]);
    await shop.store.objects.put('monitoring/baselines/a.json', Buffer.from('erased'));
    await shop.ask('activity', { user: 'erased' }, u1);
    await shop.ask('all', {});
    await forget(shop.store, { pairs: [['user', 'erased']], warn: expect.fail });
    expect(await shop.store.objects.list('monitoring/')).toEqual([]);
    expect(await shop.audit()).toMatchObject({ checked: 2, matched: 1, rewritten: 1 });
    shop.copyItem('u2', 'u1');
    await shop.ask('activity', u1);
    await rebuild(shop.store);
    await shop.ask('activity', u1);
    expect(await shop.audit()).toMatchObject({ checked: 4, matched: 2, rewritten: 1, mismatched: 1 });
  });

  test.each(['triggered', 'snapshot'])('a %s table is checked as of each publish', async (mode) => {
    const shop = await watchedProject(SHOP.replace("name: 'profile',", `name: 'profile', publish: '${mode}',`));
    const ask = () => shop.ask('profile', u1);
    for (const tier of ['free', 'gold']) {
      await shop.send('profile', [{ ...u1, tier }]);
      await ask();
      await shop.during(() => publish(shop.store, 'profile'), ask);
      expect((await ask()).rows).toEqual([{ ...u1, tier }]);
    }
    expect(await shop.audit()).toMatchObject({ checked: 6, matched: 4, switching: 2 });
  });

  test('apply times outlast the cursor, and a compaction', async () => {
    const shop = await watchedProject();
    await shop.stream('a', [shop.click('u1', 5)]);
    await shop.during(
      () => shop.stream('a', [shop.click('u1', 1)]),
      () => shop.ask('activity', u1),
    );
    for (let commit = 0; commit < 150; commit++) await shop.stream('a', [undefined]);
    expect(await shop.store.objects.list('applied/')).toHaveLength(1);
    await compactSource(shop.store, 'clicks');
    expect(await shop.audit()).toMatchObject({ checked: 1, inFlight: 1 });
  });
});

describe('the lookup log', () => {
  test('costs a lookup no round trip, and cannot fail it', async () => {
    const { store } = await watchedProject();
    const plain = (set, rows) => lookup(store, set, rows);
    const readsOf = async (find) => {
      const before = store.online.reads;
      expect((await find('activity', [u1])).values).toEqual([[0, 0, null]]);
      return store.online.reads - before;
    };
    const warn = vi.fn();
    const put = vi.spyOn(store.objects, 'put').mockRejectedValue(new Error('The disk is full.'));
    const log = new LookupLogWriter(store.objects, warn);
    expect(await readsOf(observed(store, plain, { rate: 1, sink: log.sink }))).toBe(await readsOf(plain));
    expect(put).not.toHaveBeenCalled();
    await log.flush();
    expect(warn).toHaveBeenCalledWith(expect.stringContaining('The disk is full.'));

    vi.spyOn(console, 'warn').mockImplementationOnce(() => {});
    await readsOf(observed(store, plain, { rate: 1, sink: () => expect.unreachable() }));
  });

  test('takes its share of rows, is sampled evenly past a limit, and expires', async () => {
    const { store, ask } = await watchedProject();
    const rows = Array.from({ length: 100 }, (_, user) => ({ user: `u${user}` }));
    const sampled = [];
    const find = observed(store, (set, asked) => lookup(store, set, asked), {
      rate: 0.1,
      sink: (lookups) => sampled.push(...lookups),
    });
    for (let round = 0; round < 20; round++) await Promise.all([find('activity', rows), ask('activity', ...rows)]);
    expect(Math.abs(sampled.length - 200)).toBeLessThan(50);

    const { lookups, skipped } = await readLookups(store.objects, ALWAYS, 500);
    expect([lookups.length, skipped]).toEqual([500, 1500]);
    expect(lookups.at(-1).at - lookups[0].at).toBeGreaterThan(0.75 * (sampled.at(-1).at - sampled[0].at));
    await expireLookups(store);
    expect(await audit(store, { ...ALWAYS, limit: 100 })).toMatchObject({ checked: 100, skipped: 1900 });
    store.clock.time += 8 * 86_400_000;
    await expireLookups(store);
    expect(await store.objects.list('lookups/')).toEqual([]);
  });
});

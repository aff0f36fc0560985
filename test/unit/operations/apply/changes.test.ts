import path from 'node:path';
import { expect, test } from 'vitest';
import { createVersion, writeAlias } from '../../../../src/extensions/models/versions.js';
import { applyDefinitions, registerRelease } from '../../../../src/operations/apply/apply.js';
import { describePlan } from '../../../../src/operations/apply/describe-plan.js';
import { planChanges } from '../../../../src/operations/apply/plan.js';
import { expireEvents } from '../../../../src/operations/maintenance/retention.js';
import { answerOf, lookup } from '../../../../src/pipeline/lookup/lookup.js';
import { listManifests } from '../../../../src/pipeline/training/dataset/manifest.js';
import { reproduceTrainingSet } from '../../../../src/pipeline/training/training-set.js';
import { agreed, DAY, everythingIn, interrupted, purchase, shop, throughCrashes } from '../../../support/lifecycle.js';
import { definitionsOf, iso, project } from '../../../support/project.js';

const ann = { user: 'ann' };
const planOf = async ({ store }, text: string) => planChanges(store, await definitionsOf(text));
const SET = `export const both = hw.featureSet({ name: 'both', lookups: [{ from: users }] });
  export const other = hw.featureSet({ name: 'other', lookups: [{ from: items }] });`;

test('a plan names what changes, what needs a backfill and which sets feel it, and changes nothing', async () => {
  const p = await project(
    shop({ rest: SET, features: `top: hw.max('amount', { window }), old: hw.count({ window })` }),
  );
  await p.send('events', [purchase(p.store, 'ann')]);
  const stored = await everythingIn(p.store);
  const plan = await planOf(
    p,
    shop({ rest: SET, features: `top: hw.min('amount', { window }), mean: hw.avg('amount', { window })` }),
  );
  expect(describePlan(plan)).toMatchInlineSnapshot(`
    "~ view users: changed, needs a backfill
        ~ top: Smallest amount over all time
            was: Largest amount over all time
        + mean: Mean of amount over all time
        - old: Number of events over all time
    ~ feature set both: changed
        ~ top: Smallest amount over all time
            was: Largest amount over all time
        + mean: Mean of amount over all time
        - old: Number of events over all time"
  `);
  expect(await everythingIn(p.store)).toBe(stored);
});

test('a description or a derived feature needs no backfill', async () => {
  const p = await project(shop());
  await p.send('events', [purchase(p.store, 'ann', 3)]);
  expect(describePlan(await planOf(p, shop()))).toBe('No changes.');
  const changed = shop().replace(
    `name: 'users',`,
    `name: 'users', description: 'Buyers', derived: { twice: { type: 'float', value: (f) => f.total * 2 } },`,
  );
  expect((await planOf(p, changed)).views).toMatchObject([
    { name: 'users', backfill: false, parts: [{ name: 'twice', change: 'added' }] },
  ]);
  await registerRelease(p.store, await definitionsOf(changed));
  expect(await p.get('users', ann)).toMatchObject([{ twice: 6 }]);
});

test('the old version serves through crashes and traffic until the new one is whole, and going back works', async () => {
  const p = await project(shop());
  await p.load('events', [purchase(p.store, 'ann', 1, { ts: iso(p.store.clock.now() - 80 * DAY) })]);
  const definitions = await definitionsOf(shop({ features: `quarter: hw.count({ window: hw.rolling('90d') })` }));
  await registerRelease(p.store, definitions);
  expect(answerOf(await lookup(p.store, 'users', [ann]))).toMatchObject({ pending: ['quarter'] });
  let n = 1;
  const traffic = async () => {
    await p.send('events', [purchase(p.store, 'ann')]);
    const [row] = await p.get('users', ann);
    expect([row.n, row.quarter ?? row.n]).toEqual([++n, n]);
  };
  expect(await throughCrashes(p.store, (store) => applyDefinitions(store, definitions), traffic)).toBeGreaterThan(2);
  expect(await agreed(p, 'users', ann)).toEqual([{ ...ann, n, total: n, quarter: n }]);
  await p.apply(shop());
  expect(await p.get('users', ann)).toEqual([{ ...ann, n, total: n }]);
});

test('a hot key is filled a piece at a time, and a later run takes up where one died', async () => {
  const p = await project(shop());
  const { clock } = p.store;
  const rows = Array.from({ length: 9000 }, (_, index) =>
    purchase(p.store, 'ann', 1, { ts: iso(clock.now() - (index >> 1) * 1000 - 1) }),
  );
  await p.load('events', rows);
  const definitions = await definitionsOf(shop({ window: `hw.rolling('75m')` }));
  let pieces = 0;
  const dying = interrupted(p.store, (_, writes) => {
    if (writes[0]?.key?.endsWith('["ann"]') && ++pieces === 3) throw new Error('crashed');
  });
  await expect(applyDefinitions(dying, definitions)).rejects.toThrow('crashed');
  clock.time += 300_000;
  await applyDefinitions(p.store, definitions);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ n: 8400 }]);
});

test('a computed column follows its constant, and a newly declared one is null in old history', async () => {
  const features = `cents: hw.sum('cents', { window })`;
  const computed = (rate: number) =>
    `const RATE = ${rate};${shop({ features, source: `computed: { cents: { type: 'float', value: (e) => e.amount * RATE } },` })}`;
  const p = await project(computed(10));
  await p.send('events', [purchase(p.store, 'ann', 2, { cents: 5 })]);
  await p.apply(computed(100));
  await p.send('events', [purchase(p.store, 'ann', 1)]);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ cents: 300 }]);
  await p.apply(shop({ features, schema: `cents: 'float'` }));
  await p.send('events', [purchase(p.store, 'ann', 1, { cents: 7 })]);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ cents: 7 }]);
});

test('a type that history cannot follow is refused, but an int may become a float', async () => {
  const typed = (type: string) => shop({ schema: `size: '${type}'`, features: `size: hw.last('size', { window })` });
  const p = await project(typed('int'));
  await p.send('events', [purchase(p.store, 'ann', 1, { size: 3 })]);
  expect((await planOf(p, typed('string'))).refusals).toEqual([
    expect.stringContaining('"size" as int, which cannot become string'),
  ]);
  await expect(p.apply(typed('string'))).rejects.toThrow('cannot become string');
  await p.apply(typed('float'));
  expect(await agreed(p, 'users', ann)).toMatchObject([{ size: 3 }]);
});

test('what an aliased model uses is changed only by force, and the plan names the model', async () => {
  const p = await project(shop({ features: `top: hw.max('amount', { window })` }));
  await agreed(p, 'users', ann);
  const [{ id, set, definitions, inputs }] = await listManifests(p.store.objects);
  const model = await createVersion(p.store, { name: 'churn', trainingSet: id, set, definitions, inputs, request: [] });
  await writeAlias(p.store.objects, model, 'production');
  await p.apply(shop({ features: `top: hw.max('amount', { window }), more: hw.count({ window })` }));

  expect(describePlan(await planOf(p, shop()))).toContain('! model churn@1 (production): top');
  await expect(p.apply(shop())).rejects.toThrow(/churn@1.*\n.*--force/);
  await applyDefinitions(p.store, await definitionsOf(shop()), undefined, { force: true });
  expect(await p.get('users', ann)).toEqual([{ ...ann, n: 0, total: 0 }]);
});

test('a longer ttl brings expired values back', async () => {
  const table = (ttl: string) =>
    `export const t = hw.featureTable({ name: 't', keys: ['user'], schema: { user: 'string', tier: 'string' }, ttl: '${ttl}' });`;
  const p = await project(table('1d'));
  await p.send('t', [{ ...ann, tier: 'gold' }]);
  p.store.clock.time += 3 * DAY;
  p.store.online.deleteExpired(p.store.clock.time);
  expect(await p.get('t', ann)).toMatchObject([{ tier: null }]);
  await p.apply(table('7d'));
  expect(await agreed(p, 't', ann)).toMatchObject([{ tier: 'gold' }]);
});

test('retention deletes old events, and stops only the training sets that read them', async () => {
  const file = (window: string) => shop({ source: `retention: '30d',`, window: `hw.rolling('${window}')` });
  await expect(definitionsOf(file('31d'))).rejects.toThrow("reaches past the source's retention");
  const p = await project(file('7d'));
  const { clock } = p.store;
  await p.send('events', [purchase(p.store, 'ann', 1, { item: 'outdated' })]);
  await agreed(p, 'users', ann);
  clock.time += 29 * DAY;
  await p.load('events', [
    purchase(p.store, 'ann', 2),
    purchase(p.store, 'ann', 4, { ts: iso(clock.now() - 29 * DAY) }),
  ]);
  await agreed(p, 'users', ann);
  expect(await expireEvents(p.store, 'events')).toBe(0);
  const [old, recent] = await listManifests(p.store.objects);

  clock.time += 2 * DAY;
  expect(await expireEvents(p.store, 'events')).toBe(2);
  expect(await expireEvents(p.store, 'events')).toBe(0);
  expect(await agreed(p, 'users', ann)).toMatchObject([{ total: 2 }]);
  p.store.online.deleteExpired(clock.time);
  expect(await everythingIn(p.store)).not.toContain('outdated');
  const out = path.join(p.folder, 'again.jsonl');
  await reproduceTrainingSet(p.store, { id: recent.id, out });
  await expect(reproduceTrainingSet(p.store, { id: old.id, out })).rejects.toThrow('deleted by its retention');
  expect((await planOf(p, shop())).warnings).toContainEqual(expect.stringContaining('retention has deleted events'));
});

import { readFileSync } from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { planChanges } from '../../../../src/operations/apply/plan.js';
import { forget } from '../../../../src/operations/erasure/forget.js';
import { runMaintenance } from '../../../../src/operations/maintenance/maintenance.js';
import { rebuild } from '../../../../src/operations/rebuild.js';
import { failedDrops } from '../../../../src/operations/tables/drops.js';
import { publish } from '../../../../src/operations/tables/publish.js';
import { undoImport } from '../../../../src/operations/undo.js';
import { listImports } from '../../../../src/pipeline/ingest/import/list.js';
import { listManifests } from '../../../../src/pipeline/training/dataset/manifest.js';
import { reproduceTrainingSet } from '../../../../src/pipeline/training/training-set.js';
import { agreed, DAY, HOUR, interrupted, throughCrashes } from '../../../support/lifecycle.js';
import { definitionsOf, iso, project } from '../../../support/project.js';
import { seeded } from '../../../support/random.js';

const table = (mode: string, options = '', schema = '') => `export const profile = hw.featureTable({
  name: 'profile', keys: ['user'], timestamp: 'ts', publish: '${mode}', ${options}
  schema: { user: 'string', ts: 'timestamp', tier: 'string', ${schema} } });`;
const MIDNIGHT = '2026-01-05T00:00:00Z';
const row = (user: string, tier: string, ts = MIDNIGHT) => ({ user, tier, ts });
const USERS = [{ user: 'ann' }, { user: 'bob' }];
const tiers = async (p) => (await agreed(p, 'profile', ...USERS)).map(({ tier }) => tier);

test.each([
  ['triggered', ['gold', 'tin']],
  ['snapshot', ['gold', null]],
])('a %s table changes only at a publish, and refills to what was published', async (mode, second) => {
  const p = await project(table(mode));
  await p.load('profile', [row('ann', 'tin'), row('bob', 'tin')]);
  expect(await tiers(p)).toEqual([null, null]);
  expect((await planChanges(p.store, await definitionsOf(table(mode)))).waiting).toEqual([
    { table: 'profile', rows: 2, files: 0 },
  ]);
  expect(await publish(p.store, 'profile')).toMatchObject({ rows: 2 });
  expect(await publish(p.store, 'profile')).toEqual({ table: 'profile', rows: 0, at: null });
  await p.send('profile', [row('ann', 'gold')]);
  expect(await tiers(p)).toEqual(['tin', 'tin']);
  expect(await throughCrashes(p.store, (store) => publish(store, 'profile'))).toBeGreaterThan(1);
  expect(await tiers(p)).toEqual(second);

  await p.send('profile', [row('bob', 'waiting')]);
  await p.apply(table(mode, '', `age: 'int'`));
  expect(await tiers(p)).toEqual(second);
  p.store.online.items.clear();
  await rebuild(p.store);
  expect(await tiers(p)).toEqual(second);
  expect(await publish(p.store, 'profile')).toMatchObject({ rows: 1 });
  expect((await tiers(p))[1]).toBe('waiting');
});

test.each(['triggered', 'snapshot'])(
  'a training set holds what a %s table served at every moment',
  { tags: 'slow' },
  async (mode) => {
    const random = seeded(mode.length);
    const p = await project(table(mode, `ttl: '3d',`));
    const { clock } = p.store;
    const served = [];
    for (let step = 0; step < 24; step++) {
      const day = Math.floor(clock.time / DAY) * DAY;
      const rows = [1, 2].map(() =>
        row(random.pick(USERS).user, random.pick([`t${step}`, `u${step}`, null]), iso(day + random.int(-1, 1) * DAY)),
      );
      await random.pick([p.send, p.load])('profile', rows);
      if (random.chance(0.4)) await publish(p.store, 'profile');
      served.push(...(await p.get('profile', ...USERS)).map((answer) => ({ ...answer, at: iso(clock.time) })));
      clock.time += random.pick([1, HOUR, DAY]);
    }
    expect(new Set(served.map(({ tier }) => tier)).size).toBeGreaterThan(4);
    expect(
      await p.trainingSet(
        'profile',
        served.map(({ user, at }) => ({ user, at })),
      ),
    ).toEqual(served);
  },
);

test('a training set is reproduced without the publishes that came after it', async () => {
  const p = await project(table('triggered'));
  await p.send('profile', [row('ann', 'tin')]);
  const label = { user: 'ann', at: iso(p.store.clock.now() + DAY) };
  await p.trainingSet('profile', [label]);
  await publish(p.store, 'profile');
  const out = path.join(p.folder, 'again.jsonl');
  await reproduceTrainingSet(p.store, { id: (await listManifests(p.store.objects))[0].id, out });
  expect(JSON.parse(readFileSync(out, 'utf8'))).toEqual({ ...label, tier: null });
});

test('a snapshot may repeat a file, and undoing one brings back the one before', async () => {
  const p = await project(table('snapshot'));
  const publishRows = async (...rows: object[]) => {
    const { id } = await p.load('profile', rows);
    await publish(p.store, 'profile');
    return id;
  };
  await publishRows(row('ann', 'tin'));
  await publishRows(row('bob', 'gold'));
  const wrong = await publishRows(row('ann', 'tin'));
  expect(await tiers(p)).toEqual(['tin', null]);
  await undoImport(p.store, wrong);
  expect(await tiers(p)).toEqual([null, 'gold']);
});

test('a slow publish does not bring back a snapshot that has been undone meanwhile', async () => {
  const p = await project(table('snapshot'));
  await p.load('profile', [row('ann', 'tin')]);
  await publish(p.store, 'profile');
  const { id } = await p.load('profile', [row('bob', 'gold')]);
  let undone: unknown;
  const slow = interrupted(p.store, async (_, key) => {
    if (String(key).includes('_publishes/')) undone ??= await undoImport(p.store, id);
  });
  await publish(slow, 'profile');
  expect(undone).toMatchObject({ removed: 1 });
  expect(await tiers(p)).toEqual(['tin', null]);
});

test('a publish that begins while its rows are being undone does not empty a snapshot table', async () => {
  const p = await project(table('snapshot'));
  await p.load('profile', [row('ann', 'tin')]);
  await publish(p.store, 'profile');
  const { id } = await p.load('profile', [row('bob', 'gold')]);
  const dying = interrupted(p.store, (_, key) => {
    if (String(key).endsWith('.edits')) throw new Error('crashed');
  });
  await expect(undoImport(dying, id)).rejects.toThrow('crashed');
  await publish(p.store, 'profile');
  expect(await tiers(p)).toEqual(['tin', null]);
});

test('undoing a snapshot whose rows were all erased brings back the one before', async () => {
  const p = await project(table('snapshot'));
  await p.load('profile', [row('ann', 'tin')]);
  await publish(p.store, 'profile');
  const { id } = await p.load('profile', [row('bob', 'gold')]);
  await publish(p.store, 'profile');
  await forget(p.store, { pairs: [['user', 'bob']], warn: expect.fail });
  await undoImport(p.store, id);
  expect(await tiers(p)).toEqual(['tin', null]);
});

test('a continuous table that becomes triggered keeps what it served, and an offline one writes nothing online', async () => {
  const p = await project(table('offline'));
  await p.send('profile', [row('ann', 'tin')]);
  const label = { user: 'ann', at: iso(p.store.clock.now()) };
  expect([...p.store.online.items.keys()].filter((key) => key.startsWith('state/'))).toEqual([]);
  await expect(publish(p.store, 'profile')).rejects.toThrow('is offline, so it cannot be published');
  await p.apply(table('continuous'));
  p.store.clock.time += HOUR;
  await p.apply(table('triggered'));
  await p.send('profile', [row('bob', 'tin')]);
  expect(await tiers(p)).toEqual(['tin', null]);
  expect(await p.trainingSet('profile', [label])).toMatchObject([{ tier: 'tin' }]);
});

test('a schedule publishes in its time zone, and one that never comes is refused', async () => {
  const p = await project(table('triggered', `schedule: { cron: '0 12 * * *', timezone: 'Europe/Berlin' },`));
  await p.send('profile', [row('ann', 'tin')]);
  await runMaintenance(p.store);
  expect(await tiers(p)).toEqual([null, null]);
  p.store.clock.time += HOUR;
  await runMaintenance(p.store);
  expect(await tiers(p)).toEqual(['tin', null]);
  await expect(p.apply(table('triggered', `schedule: '0 0 31 2 *',`))).rejects.toThrow('never comes');
  await expect(p.apply(table('triggered', `schedule: '0 25 * * *',`))).rejects.toThrow('is not a cron expression');
});

test('a dropped file is imported once, known from its arrival, and a bad one holds up no other', async () => {
  const p = await project(table('continuous'));
  const { objects, clock } = p.store;
  const drop = async (files: Record<string, string>) => {
    for (const [name, text] of Object.entries(files)) await objects.put(`drops/profile/${name}`, Buffer.from(text));
    clock.time += 60_000;
  };
  await drop({
    'user=ann/part-0.csv': `tier,ts\ngold,${MIDNIGHT}\n`,
    'bob.csv': 'user,tier,ts\nbob,tin,never\n',
    '_temporary/0/part-1.csv': 'half a fi',
    _SUCCESS: '',
  });
  await expect(runMaintenance(p.store)).rejects.toMatchObject({
    message: expect.stringContaining('drops/profile/bob.csv was not imported'),
    errors: [{ message: expect.stringContaining('drops/profile/bob.csv was not imported') }],
  });
  await runMaintenance(p.store);
  expect(await tiers(p)).toEqual(['gold', null]);
  expect(await p.trainingSet('profile', [{ user: 'ann', at: '2026-01-05T01:00:00Z' }])).toMatchObject([{ tier: null }]);
  expect(await failedDrops(objects, 'profile')).toMatchObject([{ file: 'drops/profile/bob.csv' }]);

  await drop({ 'bob.csv': `user,tier,ts\nbob,tin,${MIDNIGHT}\n` });
  await throughCrashes(p.store, runMaintenance, () => clock.sleep(3 * 60_000));
  const imports = await listImports(objects, 'profile');
  expect(imports).toHaveLength(2);
  expect(await failedDrops(objects, 'profile')).toEqual([]);
  await undoImport(p.store, imports[0].import.id);
  await runMaintenance(p.store);
  expect(await tiers(p)).toEqual([null, 'tin']);
});

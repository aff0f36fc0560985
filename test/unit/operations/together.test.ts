/**
 * Every job that changes a store, in a random order and with crashes. All the ways of reading it must still agree.
 * @module-tag slow
 */
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { parquetReadObjects } from 'hyparquet';
import { expect, test } from 'vitest';
import { materializedPrefix, progressKey } from '../../../src/extensions/materialize/keys.js';
import { materialize } from '../../../src/extensions/materialize/materialize.js';
import { applyDefinitions } from '../../../src/operations/apply/apply.js';
import { explain } from '../../../src/operations/audit/explain.js';
import { forget } from '../../../src/operations/erasure/forget.js';
import { compactSource } from '../../../src/operations/maintenance/compact.js';
import { rebuild } from '../../../src/operations/rebuild.js';
import { publish } from '../../../src/operations/tables/publish.js';
import { undoImport } from '../../../src/operations/undo.js';
import { buildTrainingSet, reproduceTrainingSet } from '../../../src/pipeline/training/training-set.js';
import type { Store } from '../../../src/storage/store.js';
import { change, DAY, dyingAfter, everythingIn, HOUR, ORDERS, purchase, shop } from '../../support/lifecycle.js';
import { definitionsOf, iso } from '../../support/project.js';
import { seeded } from '../../support/random.js';
import { watchedProject } from '../../support/watched.js';

const [FIRST, LAST = FIRST] = (process.env.SEEDS ?? '0').split('-').map(Number);
const SEEDS = Array.from({ length: LAST - FIRST + 1 }, (_, index) => FIRST + index);
const STEPS = 16;
const SOURCES = ['events', 'orders', 'profile'];
const VIEWS = ['users', 'spend', 'profile'];
const MODES = ['continuous', 'triggered', 'snapshot'];
const WINDOWS = ["hw.sliding('2d', '1d')", "hw.rolling('3d')"];

const features = (mode: string, window: string) =>
  shop({
    window,
    rest: `${ORDERS}
      export const profile = hw.featureTable({
        name: 'profile', keys: ['user'], timestamp: 'ts', ttl: '4d', publish: '${mode}',
        schema: { user: 'string', ts: 'timestamp', tier: 'int' },
      });
      export const all = hw.featureSet({ name: 'all', lookups: [{ from: users }, { from: spend }, { from: profile }] });`,
  });

async function materializedRows(store: Store, view: string) {
  await materialize(store, { view });
  const rows = [];
  for (const { key } of await store.objects.list(materializedPrefix(view)))
    rows.push(...(await parquetReadObjects({ file: new Uint8Array(await store.objects.get(key)).buffer })));
  return rows;
}

test.each(SEEDS)('lookups, training sets, explain, the audit and Parquet agree (seed %i)', async (seed) => {
  const { int, pick } = seeded(seed);
  const below = (bound: number) => int(0, bound - 1);
  let mode = pick(MODES);
  const p = await watchedProject(features(mode, WINDOWS[0]));
  const { store } = p;
  const users = ['user-0-', 'user-1-', 'user-2-'];
  const imports: string[] = [];
  const saved: { id: string; text: string; mayBeRefused?: true }[] = [];
  const out = path.join(p.folder, 'set.jsonl');
  const rowsOut = () => readFileSync(out, 'utf8');

  const recordsOf = (source: string) =>
    Array.from({ length: 3 }, () => {
      const [user, ts] = [pick(users), iso(store.clock.time - 1 - below(60) * HOUR)];
      if (source === 'events') return purchase(store, user, below(100), { id: `e${below(30)}`, ts });
      if (source === 'profile') return { user, ts, tier: below(100) };
      return change(store, pick(['c', 'u', 'u', 'd']), { id: below(6), user, total: below(100) });
    });
  const crashingOnce = (work: (store: Store) => Promise<unknown>) =>
    work(dyingAfter(store, below(30))).catch((error) => {
      if (!/crashed/.test(`${error} ${error.errors}`)) throw error;
      return work(store);
    });
  const changingThePast = () => saved.map((set) => Object.assign(set, { mayBeRefused: true }));

  const jobs = {
    async send() {
      for (const source of SOURCES) await p.send(source, recordsOf(source));
    },
    async import() {
      for (const source of SOURCES) imports.push((await p.load(source, recordsOf(source))).id);
    },
    async publish() {
      await p.send('profile', recordsOf('profile'));
      if (mode !== 'continuous') await crashingOnce((each) => publish(each, 'profile'));
    },
    async apply() {
      mode = pick(MODES);
      const definitions = await definitionsOf(features(mode, pick(WINDOWS)));
      await crashingOnce((each) => applyDefinitions(each, definitions));
    },
    async undo() {
      const [id] = imports.splice(below(imports.length || 1), 1);
      changingThePast();
      if (id)
        await crashingOnce((each) => undoImport(each, id)).catch((error) =>
          expect(error.message).toMatch(/changed again/),
        );
    },
    async forget() {
      const [user] = users.splice(below(users.length), 1, `user-${store.clock.time}-`);
      changingThePast();
      await crashingOnce((each) => forget(each, { pairs: [['user', user]], warn: expect.fail }));
      expect((await everythingIn(store)).split('\n').filter((line) => line.includes(user))).toEqual([]);
    },
    async compact() {
      for (const source of SOURCES) await crashingOnce((each) => compactSource(each, source));
    },
    async rebuild() {
      store.online.items.clear();
      await crashingOnce((each) => rebuild(each));
    },
    materialize: () => crashingOnce((each) => materialize(each, { view: pick(VIEWS) })),
  };

  const done = [];
  for (let step = 0; step < STEPS; step++) {
    done.push(step < 2 ? ['import', 'send'][step] : pick(Object.keys(jobs)));
    await jobs[done.at(-1)]();
    const { at, rows } = await p.ask('all', ...users.map((user) => ({ user })));
    const labels = [p.write(users.map((user) => ({ user, at })))];
    const asServed = below(2) === 0;
    const { id } = await buildTrainingSet(store, { set: 'all', labels, timestamp: 'at', out, asServed });
    saved.push({ id, text: rowsOut() });
    const trained = rowsOut()
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(trained, done.join()).toMatchObject(rows);
    store.clock.time += below(DAY / HOUR) * HOUR;
  }

  for (const { id, text, mayBeRefused } of saved.filter((_, index) => index % 3 === 0)) {
    await reproduceTrainingSet(store, { id, out }).then(
      () => expect(rowsOut(), done.join()).toBe(text),
      (error) => expect(mayBeRefused && /--force/.test(error.message), error.message).toBe(true),
    );
  }
  for (const view of VIEWS) {
    const incremental = await materializedRows(store, view);
    await store.objects.delete([progressKey(view)]);
    expect(incremental, `${view} after ${done}`).toEqual(await materializedRows(store, view));
  }
  const { at, rows } = await p.ask('all', { user: users[0] });
  const explained = await explain(store, { set: 'all', row: { user: users[0] }, at: Date.parse(at), limit: 1 });
  expect({ user: users[0], ...Object.fromEntries(explained.features.map(({ name, value }) => [name, value])) }).toEqual(
    rows[0],
  );
  const report = await p.audit();
  expect(report, JSON.stringify(report.examples) + done).toMatchObject({ mismatched: 0, undecided: 0 });
  expect(report.matched).toBeGreaterThan(0);
});

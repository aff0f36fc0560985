/** What an erasure or an undo must reach, though it lands afterwards or waits elsewhere. */
import { expect, test } from 'vitest';
import { materialize } from '../../../src/extensions/materialize/materialize.js';
import { applyDefinitions } from '../../../src/operations/apply/apply.js';
import { readLookups, writeLookups } from '../../../src/operations/audit/lookup-log.js';
import { forget } from '../../../src/operations/erasure/forget.js';
import { undoImport } from '../../../src/operations/undo.js';
import { importFiles } from '../../../src/pipeline/ingest/import/import.js';
import { redrive } from '../../../src/pipeline/ingest/redrive/redrive.js';
import {
  agreed,
  change,
  DAY,
  everythingIn,
  HOUR,
  interrupted,
  ORDERS,
  purchase,
  shop,
} from '../../support/lifecycle.js';
import { definitionsOf, project } from '../../support/project.js';

const ERASED = 'erased-person';
const warn = () => {};
const request = { pairs: [['user', ERASED]], warn };

/** Fractions are bad rows while their column is an int, and can be redriven once it is a float. */
const FRACTIONS = shop({ rest: ORDERS });
const WHOLE = FRACTIONS.replaceAll("'float'", "'int'");
const skipping = (p, source: string, rows: object[]) =>
  importFiles(p.store, { source, files: [p.write(rows)], read: { skipBad: true } });

async function redriveFractions({ store }) {
  await applyDefinitions(store, await definitionsOf(FRACTIONS));
  return redrive(store, { warn });
}

/** The same store, but `meanwhile` runs ahead of its first write under `prefix`. */
function overtaken(store, prefix: string, meanwhile: () => Promise<unknown>) {
  let isDue = true;
  return interrupted(store, async (call, key) => {
    if (!isDue || call !== 'objects.put' || !String(key).startsWith(prefix)) return;
    isDue = false;
    await meanwhile();
  });
}

test('a redrive leaves out the erased rows that a later import skipped', async () => {
  const p = await project(WHOLE);
  const events = [ERASED, 'bob'].map((user) => purchase(p.store, user, 0.5));
  const orders = [ERASED, 'bob'].map((user, id) => change(p.store, 'c', { id, user, total: 0.5 }));
  await forget(p.store, request);
  p.store.clock.time += HOUR;
  await skipping(p, 'events', [...events, purchase(p.store, ERASED, 0.25)]);
  await skipping(p, 'orders', orders);
  expect(await redriveFractions(p)).toEqual({ redriven: 3, skipped: 2, rejected: 0 });
  const keys = [{ user: ERASED }, { user: 'bob' }];
  expect(await agreed(p, 'users', ...keys)).toMatchObject([{ total: 0.25 }, { total: 0.5 }]);
  expect(await agreed(p, 'spend', ...keys)).toMatchObject([{ spent: 0 }, { spent: 0.5 }]);
});

test('an undo takes the rows that its import skipped, and no others', async () => {
  const p = await project(WHOLE);
  const { id } = await skipping(p, 'events', [purchase(p.store, 'bob', 1), purchase(p.store, 'bob', 0.5)]);
  await skipping(p, 'events', [purchase(p.store, 'bob', 2), purchase(p.store, 'bob', 0.25)]);
  await undoImport(p.store, id);
  await redriveFractions(p);
  expect(await agreed(p, 'users', { user: 'bob' })).toMatchObject([{ total: 2.25 }]);
});

test.each(['', "publish: 'offline',"])('rows that were being materialized are written again %s', async (option) => {
  const p = await project(shop().replace("name: 'users',", `name: 'users', ${option}`));
  await p.load('events', [purchase(p.store, ERASED), purchase(p.store, 'bob')]);
  p.store.clock.time += 3 * DAY;
  await materialize(p.store, { view: 'users', sampleMs: HOUR });
  const slow = overtaken(p.store, 'materialized/', () => forget(p.store, request));
  expect(await materialize(slow, { view: 'users', sampleMs: DAY })).toMatchObject({ rows: 1 });
  expect(await everythingIn(p.store)).not.toContain(ERASED);
});

test('lookups that were on their way to the log stay out, and later ones go in', async () => {
  const { store } = await project(shop());
  const line = (user: string) => {
    const at = store.clock.time++;
    return { format: 1, at, started: at, keys: { user }, given: {}, values: {} };
  };
  const [beingWritten, waiting] = [line(ERASED), line(ERASED)];
  await writeLookups(overtaken(store, 'lookups/', () => forget(store, request)).objects, [beingWritten]);
  const later = line('bob');
  await writeLookups(store.objects, [waiting, later]);
  expect(await everythingIn(store)).not.toContain(ERASED);
  for (const limit of [10, Infinity])
    expect((await readLookups(store.objects, { since: 0, until: Infinity }, limit)).lookups).toEqual([later]);
});

test('a row that was on its way to the erased entity ends, though its change has no old row', async () => {
  const p = await project(ORDERS);
  const order = (op: string, id: number, user: string) => change(p.store, op, { id, user, total: id });
  await p.send('orders', [order('c', 1, 'ann'), order('c', 2, 'ann'), order('c', 4, ERASED)]);
  const onTheirWay = [
    order('u', 1, ERASED),
    order('u', 1, ERASED),
    order('u', 4, ERASED),
    order('c', 8, 'ann'),
    order('u', 8, ERASED),
    order('c', 16, ERASED),
  ];
  await forget(p.store, request);
  p.store.clock.time += HOUR;
  expect(await p.load('orders', onTheirWay)).toMatchObject({ counted: 3 });
  expect(await everythingIn(p.store)).not.toContain(ERASED);
  expect([...p.store.online.items.keys()].filter((key) => key.startsWith('row/'))).toHaveLength(3);
  expect(await agreed(p, 'spend', { user: 'ann' }, { user: ERASED })).toMatchObject([{ spent: 2 }, { spent: 0 }]);
});

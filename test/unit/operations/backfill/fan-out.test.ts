import { expect, test } from 'vitest';
import { registerRelease } from '../../../../src/operations/apply/apply.js';
import { backfillJob } from '../../../../src/operations/backfill/backfill-job.js';
import { fanOut } from '../../../../src/operations/backfill/fan-out.js';
import { forget } from '../../../../src/operations/erasure/forget.js';
import { finishChanges } from '../../../../src/operations/finish-changes.js';
import { agreed, change, everythingIn, HOUR, ORDERS, purchase, shop } from '../../../support/lifecycle.js';
import { definitionsOf, project } from '../../../support/project.js';

const SLICE_BYTES = 2000;
const USERS = Array.from({ length: 12 }, (_, index) => ({ user: `person-${index}-` }));
const job = backfillJob(SLICE_BYTES);

async function changedShop() {
  const p = await project(shop({ rest: ORDERS }));
  await p.load(
    'events',
    USERS.map(({ user }, index) => purchase(p.store, user, index)),
  );
  await p.send(
    'orders',
    USERS.map(({ user }, id) => change(p.store, 'c', { id, user, total: id })),
  );
  const rest = `${ORDERS.replace('hw.lifetime()', `hw.rolling('1d')`)} export const all = hw.featureView({
    name: 'all', source: events, keys: [], features: { n: hw.count({ window }) } });`;
  await registerRelease(
    p.store,
    await definitionsOf(shop({ features: `recent: hw.lastN('amount', 2, { window })`, rest })),
  );
  const started = new Set<string>();
  const runner = { running: true, start: async (id) => void started.add(id), isRunning: async () => runner.running };
  const sweep = (sliceBytes = SLICE_BYTES) => finishChanges(p.store, undefined, fanOut(p.store, runner, sliceBytes));
  return { p, runner, started, sweep };
}

test('slices that are repeated, beside traffic, fill what one process would', async () => {
  const { p, started, sweep } = await changedShop();
  await sweep();
  await sweep();
  const [id, ...others] = started;
  expect(others).toEqual([]);
  const slices = await job.prepare(p.store, id);
  expect(slices).toBeGreaterThan(3);
  await p.send('events', [purchase(p.store, USERS[1].user, 50)]);
  await p.send('orders', [change(p.store, 'u', { id: 2, ...USERS[1], total: 20 })]);
  for (const slice of [0, ...Array(slices).keys()]) await job.runSlice(p.store, id, slice);
  expect((await p.get('users', USERS[1]))[0]).not.toHaveProperty('recent');
  await job.assemble(p.store, id);
  expect((await agreed(p, 'users', ...USERS))[1]).toMatchObject({ n: 2, recent: [50, 1] });
  expect((await agreed(p, 'spend', ...USERS)).slice(1, 3)).toMatchObject([{ spent: 21 }, { spent: 0 }]);
  expect(await p.get('all', {})).toEqual([{ n: 13 }]);
  expect(await p.store.objects.list('backfills/')).toEqual([]);
});

test('a small backfill stays in its process, and a failed job is reported and started again', async () => {
  const { p, runner, started, sweep } = await changedShop();
  await sweep();
  await job.fail(p.store, [...started][0], { code: 'unavailable', message: 'Out of disk.' });
  runner.running = false;
  p.store.clock.time += HOUR;
  await expect(sweep()).rejects.toThrow('started again: Out of disk.');
  expect(started.size).toBe(2);

  await registerRelease(p.store, await definitionsOf(shop({ features: 'again: hw.count({ window })' })));
  await sweep(Infinity);
  expect(await p.get('users', USERS[0])).toMatchObject([{ again: 1 }]);
  expect(started.size).toBe(2);
});

test("an erasure takes a running job's slices with it", async () => {
  const { p, started, sweep } = await changedShop();
  await sweep();
  const [id] = started;
  await job.prepare(p.store, id);
  await forget(p.store, { pairs: [['user', USERS[3].user]], warn() {} });
  await expect(job.runSlice(p.store, id, 0)).rejects.toThrow('are gone');
  expect(await everythingIn(p.store)).not.toContain(USERS[3].user);
});

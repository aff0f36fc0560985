import { expect, test } from 'vitest';
import { registerRelease } from '../../../../src/operations/apply/apply.js';
import { backfillJob } from '../../../../src/operations/backfill/backfill-job.js';
import { fanOut } from '../../../../src/operations/backfill/fan-out.js';
import { forget } from '../../../../src/operations/erasure/forget.js';
import { finishChanges } from '../../../../src/operations/finish-changes.js';
import { WORKER_LIMITS } from '../../../../src/pipeline/jobs/limits.js';
import { driveJob, runStep } from '../../../../src/pipeline/jobs/steps.js';
import { runRoughly } from '../../../support/jobs.js';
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

test('tasks that die or are repeated, beside traffic, fill what one process would', async () => {
  const { p, started, sweep } = await changedShop();
  await sweep();
  await sweep();
  const [id, ...others] = started;
  expect(others).toEqual([]);
  const tasks = await runRoughly(job, p.store, id, { ...WORKER_LIMITS, taskBytes: 500 }, async (stage) => {
    if (stage !== 'fill') return;
    await p.send('events', [purchase(p.store, USERS[1].user, 50)]);
    await p.send('orders', [change(p.store, 'u', { id: 2, ...USERS[1], total: 20 })]);
    expect((await p.get('users', USERS[1]))[0]).not.toHaveProperty('recent');
  });
  expect(tasks.partition).toBeGreaterThan(1);
  expect(tasks.fill).toBeGreaterThan(3);
  expect((await agreed(p, 'users', ...USERS))[1]).toMatchObject({ n: 2, recent: [50, 1] });
  expect((await agreed(p, 'spend', ...USERS)).slice(1, 3)).toMatchObject([{ spent: 21 }, { spent: 0 }]);
  expect(await p.get('all', {})).toEqual([{ n: 13 }]);
  expect(await p.store.objects.list('backfills/')).toEqual([]);
});

test('a small backfill stays in its process, and a failed job is reported and started again', async () => {
  const { p, runner, started, sweep } = await changedShop();
  await sweep();
  await job.recordFailure(p.store, [...started][0], { code: 'unavailable', message: 'Out of disk.' });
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
  const step = (event) => runStep(job, p.store, event);
  const planned = await step({ step: 'plan', id });
  for (const worker of planned.workers) await step(worker);
  expect((await p.store.objects.list(`backfills/${id}/shares/`)).length).toBeGreaterThan(0);
  await forget(p.store, { pairs: [['user', USERS[3].user]], warn() {} });
  expect(await step(planned)).toMatchObject({ isDone: true });
  expect(await everythingIn(p.store)).not.toContain(USERS[3].user);
});

/** Starts a backfill of `text` as a job, and gives its id. */
async function begin(p, text: string): Promise<string> {
  await registerRelease(p.store, await definitionsOf(text));
  const started: string[] = [];
  const runner = { start: async (id) => void started.push(id), isRunning: async () => true };
  await finishChanges(p.store, undefined, fanOut(p.store, runner, 1));
  return started[0];
}

test('rows that changes moved between slices count once, under their last key', { tags: 'slow' }, async () => {
  const p = await project(shop({ rest: ORDERS }));
  for (const [turn, op] of ['c', 'u', 'u'].entries()) {
    const moved = USERS.map((_, id) => change(p.store, op, { id, ...USERS[(id + turn) % 12], total: id * 10 + turn }));
    await p.send('orders', moved);
    p.store.clock.time += 1000;
  }
  const id = await begin(p, shop({ rest: ORDERS.replace('hw.lifetime()', `hw.rolling('1d')`) }));
  await driveJob(id, (event) => runStep(job, p.store, event, { ...WORKER_LIMITS, taskBytes: 2000 }));
  expect((await p.store.registry.refresh()).next).toBeNull();
  const spent = (await agreed(p, 'spend', ...USERS)).map((row) => row.spent);
  expect(spent).toEqual(USERS.map((_, user) => ((user + 10) % 12) * 10 + 2));
});

test('a slow fill of one large key pauses, and one process can finish what it began', { tags: 'slow' }, async () => {
  const view = (
    features,
  ) => `export const events = hw.eventSource({ name: 'events', timestamp: 'ts', schema: { amount: 'int', ts: 'timestamp' } });
    ${features ? `export const all = hw.featureView({ name: 'all', source: events, keys: [], features: { ${features} } });` : ''}`;
  const p = await project(view(''));
  const count = 110_000;
  const start = p.store.clock.now() - HOUR;
  await p.load(
    'events',
    Array.from({ length: count }, (_, at) => ({ amount: at, ts: start + at })),
  );
  const id = await begin(p, view(`total: hw.sum('amount', { window: hw.lifetime() })`));
  const { online, clock } = p.store;
  const put = online.put.bind(online);
  const step = (event) => runStep(job, p.store, event);
  const partition = await step({ step: 'plan', id });
  for (const worker of partition.workers) await step(worker);
  const { workers } = await step(partition);
  online.put = (writes) => {
    clock.time += HOUR;
    return put(writes);
  };
  const first = await step(workers[0]);
  const second = await step(first);
  expect([first.isDone, second.isDone]).toEqual([false, false]);
  expect(second.resumeAt).toBeGreaterThan(first.resumeAt);
  online.put = put;
  await finishChanges(p.store);
  expect(await p.get('all', {})).toEqual([{ total: (count * (count - 1)) / 2 }]);
});

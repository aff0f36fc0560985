import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { createRouter } from '../../../../src/apps/http/router.js';
import { trainingRoutes } from '../../../../src/apps/http/routes/training-sets.js';
import { driveJob, localRunner, PERMANENT_FAILURE, runStep } from '../../../../src/pipeline/jobs/steps.js';
import { buildThroughJob } from '../../../../src/pipeline/training/jobs/remote.js';
import { TRAINING_JOB } from '../../../../src/pipeline/training/jobs/training-steps.js';
import { at, convert, readRows, stockedShop } from '../../../support/training.js';

const BASE = '/v1/training-sets';

/** With `isRunning`, jobs wait for the test to run their steps. */
async function served(isRunning?: () => Promise<boolean | undefined>) {
  const p = await stockedShop();
  const runner = isRunning ? { start: async () => {}, isRunning } : localRunner(p.store, async () => TRAINING_JOB);
  const app = createRouter(trainingRoutes(p.store, runner));
  const post = (body, route = BASE) => app.request(route, { method: 'POST', body: JSON.stringify(body) });
  const state = async (id) => (await app.request(`${BASE}/${id}`)).json();
  const submit = async (body) => (await (await post(body)).json()).id;
  const ended = async (id) => {
    await vi.waitUntil(async () => !(await runner.isRunning(id)), { timeout: 150_000, interval: 20 });
    return state(id);
  };
  const download = async ({ url }) => {
    const file = p.write('', 'parquet').path;
    writeFileSync(file, Buffer.from(await (await app.request(url)).arrayBuffer()));
    return readRows(await convert(file, `${file}.jsonl`));
  };
  const working = async () => (await p.store.objects.list('training-sets/work/')).map(({ key }) => key);
  const step = (event) => runStep(TRAINING_JOB, p.store, event);
  return { ...p, app, runner, post, state, submit, ended, download, working, step };
}

describe('the routes', () => {
  test('inline labels, an upload and a reproduction all give the rows of a local build', async () => {
    const p = await served();
    const { values, id: localId, ...local } = await p.build('pair', p.labels, { label: 'y' });
    expect(values.filter(({ spent, buyers, tier }) => spent && buyers && tier).length).toBeGreaterThan(10);
    const request = { set: 'pair', timestamp: 'at', label: 'y', exclude: null };

    const inline = await p.ended(await p.submit({ ...request, labels: p.labels, slices: 3 }));
    expect(inline).toMatchObject({ state: 'succeeded', summary: { ...local, id: inline.id } });
    expect(await p.download(inline)).toEqual(values);
    expect((await p.reproduce(inline.id)).values).toEqual(values);

    const { upload, url } = await (await p.post({}, `${BASE}/uploads`)).json();
    const parquet = await convert(p.write(p.labels).path, path.join(p.folder, 'labels.parquet'));
    expect((await p.app.request(url, { method: 'PUT', body: readFileSync(parquet) })).status).toBe(200);
    expect(await p.download(await p.ended(await p.submit({ ...request, upload })))).toEqual(values);

    expect(await p.state(localId)).toEqual({ id: localId, state: 'succeeded', summary: { ...local, id: localId } });
    const again = await p.ended(await p.submit({ reproduce: localId }));
    expect(again.summary.id).toBe(localId);
    expect(await p.download(again)).toEqual(values);
    expect(await p.working()).toEqual([]);
  });

  test('a bad request is refused before anything is stored', async () => {
    const p = await served();
    const good = { set: 'buyer', timestamp: 'at', labels: [{ user: 'a', at: at(1) }] };
    const refusals = [
      [[], 400, /Give an object/],
      [{ ...good, set: undefined }, 400, /"set" is missing/],
      [{ ...good, set: ['buyer:spend'] }, 400, /Did you mean "spent"/],
      [{ ...good, set: 'buyers' }, 404, /Did you mean "buyer"/],
      [{ ...good, timestamp: null }, 400, /need a time/],
      [{ ...good, labels: 'history/file.parquet' }, 400, /a list of one or more objects/],
      [{ ...good, out: 'registry/state' }, 400, /"out" has no place/],
      [{ ...good, slices: 1.5 }, 400, /whole number/],
      [{ ...good, labels: null, upload: '../../history/x' }, 400, /an id from POST/],
      [{ ...good, labels: null, upload: '20260101-000000-0123456789' }, 404, /holds nothing/],
      [{ reproduce: '../registry' }, 404, /no training set/],
      [{ reproduce: 'x', set: 'buyer' }, 400, /"set" has no place/],
    ] as const;
    for (const [body, status, message] of refusals) {
      const response = await p.post(body);
      expect([response.status, (await response.json()).error.message]).toEqual([
        status,
        expect.stringMatching(message),
      ]);
    }
    for (const [method, route] of [
      ['GET', '..%2Fregistry'],
      ['GET', '..%2Fregistry/result'],
      ['PUT', 'uploads/..%2F..%2Fregistry'],
    ]) {
      expect((await p.app.request(`${BASE}/${route}`, { method })).status).toBe(404);
    }
    expect(await p.store.objects.list('training-sets/')).toEqual([]);
  });
});

describe('the steps', () => {
  test('a job tells its stage and slices, and the first outcome stands', async () => {
    const p = await served(async () => true);
    const { values } = await p.build('pair', p.labels);
    const id = await p.submit({ set: 'pair', timestamp: 'at', labels: p.labels, slices: 4 });
    const states = [];
    await driveJob(id, async (event) => {
      states.push(await p.state(id));
      return p.step(event);
    });
    expect(states[0]).toEqual({ id, state: 'running', slices: { done: 0, total: null } });
    expect(states).toContainEqual({
      id,
      state: 'running',
      stage: { name: 'sweep', done: 1, total: 12 },
      slices: { done: 1, total: 12 },
    });
    expect(states.at(-1).slices).toEqual({ done: 12, total: 12 });
    await p.step({ step: 'fail', id, error: { Error: 'States.Timeout' } });
    expect(await p.download(await p.state(id))).toEqual(values);
  });

  test('a job that the last release began fails, and says why', async () => {
    const p = await served(async () => true);
    const id = await p.submit({ set: 'pair', timestamp: 'at', labels: p.labels });
    await expect(p.step({ step: 'assemble', id })).rejects.toMatchObject({ name: PERMANENT_FAILURE });
    expect((await p.state(id)).error.message).toMatch(/updated while the job ran/);
  });

  test('a mistake in the labels fails the job for good, with its cause, and leaves nothing', async () => {
    const p = await served(async () => true);
    const id = await p.submit({ set: 'buyer', timestamp: 'at', labels: [{ user: 'a', at: 'teatime' }] });
    await expect(driveJob(id, p.step)).rejects.toMatchObject({ name: PERMANENT_FAILURE });
    await p.step({ step: 'fail', id, error: { Error: PERMANENT_FAILURE, Cause: '{}' } });
    const error = { code: 'invalid_input', message: expect.stringMatching(/line 1.*"teatime" is not a time/) };
    expect(await p.state(id)).toEqual({ id, state: 'failed', error });
    expect(await p.working()).toEqual([]);
  });

  test('a job whose runner crashed, or never heard of it, is reported as failed', async () => {
    const p = await served(async () => undefined);
    const request = { set: 'buyer', every: '1d', from: at(0), to: at(48) };
    const [crashed, lost] = [await p.submit(request), await p.submit(request)];
    await p.step({
      step: 'fail',
      id: crashed,
      error: { Error: 'Runtime.OutOfMemory', Cause: '{"errorMessage":"killed"}' },
    });
    expect((await p.state(crashed)).error.message).toBe('The job failed: Runtime.OutOfMemory: killed');
    expect((await p.state(lost)).state).toBe('running');
    p.store.clock.time += 120_000;
    expect((await p.state(lost)).error.message).toMatch(/stopped before it ended/);
  });
});

test('the command writes the same file through a job as without one', { tags: 'slow' }, async () => {
  const p = await served();
  const out = path.join(p.folder, 'job.jsonl');
  const grid = { every: '12h', from: at(0), to: at(72) };
  for (const [set, labels, options] of [
    ['pair', p.labels, { timestamp: 'at' }],
    ['buyer', undefined, grid],
    ['buyer', undefined, { ...grid, from: at(-72), to: at(-1) }],
  ] as const) {
    const { values, id: _, ...summary } = await p.build(set, labels, options);
    const request = { set, labels: labels && [p.write(labels)], ...options, out, slices: 2 };
    expect(await buildThroughJob(p.store, p.runner, request)).toMatchObject(summary);
    expect(readRows(out)).toEqual(values);
  }
});

test("a job's CSV output keeps the caller's cells as they were spelt", async () => {
  const p = await served();
  const out = path.join(p.folder, 'job.csv');
  const labels = [p.write('user,price\nnobody,1.50\n', 'csv')];
  await buildThroughJob(p.store, p.runner, { set: 'buyer:last_tag', labels, asOf: 'now', out });
  expect(readFileSync(out, 'utf8')).toBe('user,price,last_tag\nnobody,1.50,\n');
});

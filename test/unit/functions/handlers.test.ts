import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { aggregatorHandler } from '../../../functions/handlers/aggregator.js';
import { applyHandler } from '../../../functions/handlers/apply.js';
import { httpHandler } from '../../../functions/handlers/http.js';
import { lookupHandler } from '../../../functions/handlers/lookup.js';
import { writerHandler } from '../../../functions/handlers/writer.js';
import { bundleEntry } from '../../../infra/bundling.js';
import { DynamoDbStore } from '../../../src/adapters/online-stores/dynamodb.js';
import { HeadwaterError } from '../../../src/kernel/errors.js';
import { LIMITS } from '../../../src/kernel/limits.js';
import { registerRelease } from '../../../src/operations/apply/apply.js';
import { runMaintenance } from '../../../src/operations/maintenance/maintenance.js';
import { apiEvent, awsError, instantClock, kinesisRecord, kplAggregate } from '../../support/aws.js';
import { definitionsOf, project, tempFolder } from '../../support/project.js';

const features = ({ more = '', amount = 'float' } = {}) => `
  const pays = hw.eventSource({ name: 'pays', schema: { user: 'string', amount: '${amount}', ts: 'timestamp' }, timestamp: 'ts' });
  const window = hw.lifetime();
  export const spend = hw.featureView({ name: 'spend', source: pays, keys: ['user'], features: { n: hw.count({ window }), ${more} } });
  export const tiers = hw.featureTable({ name: 'tiers', schema: { user: 'string', tier: 'string' }, keys: ['user'] });`;
const WITH_TOTAL = features({ more: `total: hw.sum('amount', { window })` });
const pay = (user = 'a') => ({ user, amount: 2, ts: '2026-01-01T00:00:00Z' });
const quiet = (method: 'error' | 'warn') => {
  const spy = vi.spyOn(console, method).mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
};

async function withOnePayment() {
  const made = await project(features());
  await made.send('pays', [pay()]);
  return made;
}

describe('the aggregator', () => {
  const good = JSON.stringify(pay());

  test.each([
    ['none', [good, good, good], 3],
    ['some', [good, '{oops', good], 2],
    ['all', ['{oops', '{}', '7'], 0],
  ])('with %s of an aggregate bad, counts the rest once however it is replayed', async (_, records, n) => {
    const { store, get } = await project(features());
    const Records = [kinesisRecord(kplAggregate(records), '9'), kinesisRecord(good, '10')];
    for (const batch of [Records.slice(0, 1), Records, Records.slice(1), Records]) {
      await aggregatorHandler(store, 'pays')({ Records: batch });
    }
    expect(await get('spend', { user: 'a' })).toMatchObject([{ n: n + 1 }]);
    expect((await store.objects.list('rejects/pays/')).length > 0).toBe(n < 3);
  });

  test('fails the batch when a store fails', async () => {
    const { store } = await project(features());
    vi.spyOn(store.objects, 'create').mockRejectedValue(new Error('down'));
    await expect(aggregatorHandler(store, 'pays')({ Records: [kinesisRecord(good, '1')] })).rejects.toThrow('down');
  });
});

describe('the lookup function', () => {
  const get = (set: string, query = { user: ['a'] }) => apiEvent('GET /v1/features/{set}', { set }, { query });

  test("takes repeated parameters, encoded names and a custom domain's base path", async () => {
    const handler = lookupHandler((await withOnePayment()).store);
    for (const set of ['spend', 'spend:n', 'spend%3An']) {
      const { body } = await handler({ ...get(set, { user: ['a', 'b,c&d'] }), path: `/base/v1/features/${set}` });
      expect(JSON.parse(body).rows).toEqual([
        { user: 'a', n: 1 },
        { user: 'b,c&d', n: 0 },
      ]);
    }
  });

  test.each(['..', '%2e%2e', '../catalog', 'spend?', 'x\\..\\spend'])('the set %s is no other route', async (set) => {
    expect(await lookupHandler((await withOnePayment()).store)(get(set))).toMatchObject({ statusCode: 404 });
  });

  test.each([
    [200, '{"rows":[{"user":"a"},{"user":"é"}],"types":true}'],
    [400, '{"rows":[{"usr":"a"}]}'],
    [400, '[]'],
    [400, '{oops'],
    [400, ''],
    [400, Buffer.from([0xff])],
    [413, Buffer.alloc(LIMITS.bodyBytes + 1, ' ')],
  ])('answers a POST with %i, whether or not it goes through the router (%#)', async (statusCode, body) => {
    const { store } = await withOnePayment();
    const now = store.clock.now();
    const handler = lookupHandler({ ...store, clock: { ...store.clock, now: () => now } });
    const isBase64Encoded = typeof body !== 'string';
    const post = (set: string) =>
      handler({ ...apiEvent('POST /v1/features/{set}', { set }), body: body.toString('base64'), isBase64Encoded });
    const direct = await post('spend');
    expect(direct.statusCode).toBe(statusCode);
    expect(direct).toEqual(await post('%73pend'));
  });

  test('answers 503 while DynamoDB throttles', async () => {
    quiet('error');
    const send = () => Promise.reject(awsError('ThrottlingException', 400));
    const store = { ...(await withOnePayment()).store, online: new DynamoDbStore({ send }, 't', instantClock) };
    expect(await lookupHandler(store)(get('spend'))).toMatchObject({ statusCode: 503 });
  });

  test('names the limit when an answer is too large for Lambda', async () => {
    const answer = await httpHandler({ fetch: () => new Response('"'.repeat(3_200_000)) })(get('spend'));
    expect(answer).toMatchObject({ statusCode: 413, body: expect.stringContaining('6 MB') });
  });

  test('is bundled with no AWS client but DynamoDB, and nothing for files', () => {
    const inputs = bundleEntry('lookup', tempFolder()).join('\n');
    expect(new Set(inputs.match(/@aws-sdk\/client-[\w-]+/g))).toEqual(new Set(['@aws-sdk/client-dynamodb']));
    expect(inputs).not.toMatch(/hyparquet|duckdb|src\/sql\/workspace|esbuild|lmdb/);
  });
});

test("the writer checks events and streams them by their view's key, and commits table rows itself", async () => {
  const { store, get } = await project(features());
  const put = vi.fn();
  const handler = writerHandler(store, { put }, new Map([['pays', 'pay-stream']]));
  const body = [pay('a'), { user: 'a' }, pay('b'), pay('a')];
  const answer = await handler(apiEvent('POST /v1/sources/{name}/events', { name: 'pays' }, { body }));
  expect(JSON.parse(answer.body)).toEqual({
    accepted: 3,
    rejected: [{ index: 1, reason: expect.stringContaining('ts') }],
  });
  const [[stream, entries]] = put.mock.calls;
  expect([stream, ...entries.map(({ data }) => JSON.parse(data))]).toEqual([
    'pay-stream',
    pay('a'),
    pay('b'),
    pay('a'),
  ]);
  expect(entries.map(({ partitionKey }) => partitionKey === entries[0].partitionKey)).toEqual([true, false, true]);
  expect(await store.objects.list('rejects/pays/')).toHaveLength(1);

  await handler(apiEvent('POST /v1/tables/{name}/rows', { name: 'tiers' }, { body: [{ user: 'a', tier: 'pro' }] }));
  expect(await get('tiers', { user: 'a' })).toMatchObject([{ tier: 'pro' }]);
  expect(put).toHaveBeenCalledTimes(1);
});

describe('a deploy', () => {
  /** Plays CloudFormation. `onAnswer` runs as the answer arrives. */
  async function deploy(
    store,
    text: string,
    { RequestType = 'Update', patienceMs = undefined, onAnswer = () => {} } = {},
  ) {
    const answers = [];
    const server = createServer(async (request, response) => {
      answers.push(await json(request));
      onAnswer();
      response.end();
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    const ResponseURL = `http://127.0.0.1:${server.address().port}`;
    await applyHandler(store, async () => (await definitionsOf(text)).bundle, patienceMs)({ RequestType, ResponseURL });
    expect(answers).toHaveLength(1);
    return answers[0];
  }

  test('fills a new feature from history', async () => {
    const { store, get } = await withOnePayment();
    expect(await deploy(store, WITH_TOTAL)).toMatchObject({ Status: 'SUCCESS' });
    expect(await get('spend', { user: 'a' })).toMatchObject([{ total: 2 }]);
  });

  test('does not wait for a long backfill, which goes on', async () => {
    const { store, get } = await withOnePayment();
    let release: () => void;
    const held = new Promise<void>((resolve) => (release = resolve));
    const download = store.objects.download.bind(store.objects);
    const slow = vi
      .spyOn(store.objects, 'download')
      .mockImplementation((...args) => held.then(() => download(...args)));
    expect(await deploy(store, WITH_TOTAL, { patienceMs: 1, onAnswer: release })).toMatchObject({ Status: 'SUCCESS' });
    expect(slow).toHaveBeenCalled();
    expect(await get('spend', { user: 'a' })).toMatchObject([{ total: 2 }]);
  });

  test('leaves an interrupted backfill to maintenance', async () => {
    quiet('warn');
    const { store, get } = await withOnePayment();
    vi.spyOn(store.objects, 'download').mockRejectedValueOnce(new HeadwaterError('unavailable', 'Busy.'));
    expect(await deploy(store, WITH_TOTAL)).toMatchObject({ Status: 'SUCCESS' });
    expect(await get('spend', { user: 'a' })).toEqual([{ user: 'a', n: 1 }]);
    await runMaintenance(store);
    expect(await get('spend', { user: 'a' })).toMatchObject([{ total: 2 }]);
  });

  test('fails with the reason when history cannot follow, but a delete never fails', async () => {
    quiet('error');
    const { store } = await withOnePayment();
    const retyped = features({ amount: 'bool' });
    expect(await deploy(store, retyped)).toMatchObject({ Status: 'FAILED', Reason: expect.stringContaining('amount') });
    expect(await deploy(store, retyped, { RequestType: 'Delete' })).toMatchObject({ Status: 'SUCCESS' });
  });
});

test('a sweep leaves a fill to maintenance that has it, until that one must have ended', async () => {
  const { store, get } = await withOnePayment();
  await registerRelease(store, await definitionsOf(WITH_TOTAL));
  const stuck = vi.spyOn(store.objects, 'download').mockImplementationOnce(() => new Promise(() => {}));
  void runMaintenance({ ...store, scratch: tempFolder() });
  await vi.waitFor(() => expect(stuck).toHaveBeenCalled(), 120_000);
  await runMaintenance(store);
  expect(await get('spend', { user: 'a' })).toEqual([{ user: 'a', n: 1 }]);
  store.clock.time += 16 * 60_000;
  await runMaintenance(store);
  expect(await get('spend', { user: 'a' })).toMatchObject([{ total: 2 }]);
});

test.each(['aggregator', 'kafka-aggregator', 'writer'])('the %s is bundled without DuckDB', (entry) => {
  const inputs = bundleEntry(entry, tempFolder()).join('\n');
  expect(inputs).toMatch(/pipeline\/ingest\/ingest\./);
  expect(inputs).not.toMatch(/duckdb\/workspace|@duckdb/);
});

import { expect, test } from 'vitest';
import { createRouter } from '../../../../src/apps/http/router.js';
import { catalogRoutes } from '../../../../src/apps/http/routes/catalog.js';
import { feastRoutes } from '../../../../src/apps/http/routes/feast.js';
import { featureRoutes } from '../../../../src/apps/http/routes/features.js';
import { writeRoutes } from '../../../../src/apps/http/routes/writes.js';
import { registerRelease } from '../../../../src/operations/apply/apply.js';
import { GroupCommitter } from '../../../../src/pipeline/ingest/group-commit.js';
import { definitionsOf, iso, project } from '../../../support/project.js';

const FEATURES = `
  const window = hw.lifetime();
  export const events = hw.eventSource({ name: 'events', timestamp: 'ts', schema: { k: 'int', v: 'float', ts: 'timestamp' } });
  export const spend = hw.featureView({
    name: 'ml.spend', source: events, keys: ['k'],
    features: { total: hw.sum('v', { window }), seen: hw.max('ts', { window }) },
    derived: { twice: { type: 'float', value: (f) => f.total * 2 } },
  });
  export const profile = hw.featureTable({ name: 'profile', keys: ['k'], schema: { k: 'int', tier: 'string', total: 'int' } });
  export const pay = hw.featureSet({
    name: 'pay', request: { amount: 'float' },
    lookups: [{ from: spend, features: ['total', 'twice'] }, { from: profile, features: ['tier'], on: { k: 'payee' } }],
    derived: { share: { type: 'float', value: (f) => f.amount / f.twice } },
  });`;

async function api() {
  const p = await project(FEATURES);
  const writer = new GroupCommitter(p.send);
  const writes = writeRoutes(p.store, (source, records) => writer.send(source, records));
  const app = createRouter(featureRoutes(p.store), feastRoutes(p.store), writes, catalogRoutes(p.store));
  const call = async (route: string, body?: unknown) => {
    const text = typeof body === 'string' ? body : JSON.stringify(body);
    const response = await app.request(route, body === undefined ? {} : { method: 'POST', body: text });
    return { status: response.status, ...(await response.json()) };
  };
  const ts = iso(p.store.clock.time - 1000);
  await call('/v1/sources/events/events', [{ k: 1, v: 10, ts }]);
  await call('/v1/tables/profile/rows', [{ k: 2, tier: 'gold' }]);
  return { ...p, call, ts };
}

test('one lookup joins entities, takes request values and lets the caller override', async () => {
  const { call, store } = await api();
  const row = { k: 1, payee: 2, amount: 5, note: 'kept' };
  const reads = store.online.reads;
  expect(await call('/v1/features/pay', { rows: [row, { ...row, total: 50 }, { k: null, payee: 9 }] })).toEqual({
    status: 200,
    at: iso(store.clock.time),
    rows: [
      { ...row, total: 10, twice: 20, tier: 'gold', share: 0.25 },
      { ...row, total: 50, twice: 100, tier: 'gold', share: 0.05 },
      { k: null, payee: 9, total: 0, twice: 0, tier: null, share: null },
    ],
  });
  // The state in one read; the registry before it and, as a key was unknown, after.
  expect(store.online.reads - reads).toBe(3);
});

test('a query string is typed, and a repeated key makes more rows', async () => {
  const { call, ts } = await api();
  expect((await call('/v1/features/ml.spend:seen?k=1&k=2')).rows).toEqual([
    { k: 1, seen: ts },
    { k: 2, seen: null },
  ]);
});

test('JSON Lines are taken one by one, and the bad ones named', async () => {
  const { call, get, ts } = await api();
  const lines = [`{"k":1,"v":1,"ts":"${ts}"}`, '{oops', '', `{"k":1,"v":"many","ts":"${ts}"}`, '{"k":1,"v":2}', '7'];
  const { accepted, rejected } = await call('/v1/sources/events/events', lines.join('\r\n'));
  expect(accepted).toBe(1);
  const reasons = [/not valid JSON/, /column "v": "many"/, /column "ts" has no value/, /must be a JSON object/];
  expect(rejected).toEqual(
    reasons.map((reason, index) => ({ index: index + 1, reason: expect.stringMatching(reason) })),
  );
  expect(await get('ml.spend', { k: 1 })).toMatchObject([{ total: 11 }]);
});

test('requests that share a commit each get their own answer', async () => {
  const { call, get, ts } = await api();
  const batches = [1, 2, 3, 4].map((bad) => [0, 1, 2, 3, 4].map((index) => ({ k: 5, v: index === bad ? 'x' : 1, ts })));
  const answers = await Promise.all(batches.map((batch) => call('/v1/sources/events/events', batch)));
  expect(answers.map(({ accepted, rejected }) => [accepted, rejected.map(({ index }) => index)])).toEqual(
    [1, 2, 3, 4].map((bad) => [4, [bad]]),
  );
  expect(await get('ml.spend', { k: 5 })).toMatchObject([{ total: 16 }]);
});

test('a record sent in the millisecond of a lookup is not known to it', async () => {
  const { call, trainingSet, ts } = await api();
  const { at, rows } = await call('/v1/features/ml.spend?k=1');
  await call('/v1/sources/events/events', [{ k: 1, v: 1, ts }]);
  expect(await trainingSet('ml.spend', [{ k: 1, at }])).toEqual([{ ...rows[0], at }]);
});

test.each([
  ['/v1/features/pai?k=1', undefined, 404, /Did you mean "pay"/],
  [
    '/v1/features/pay',
    {
      rows: [
        { k: 1, payee: 1 },
        { k: 1, paye: 1 },
      ],
    },
    400,
    /Row 1: "pay" needs the key "payee"/,
  ],
  ['/v1/features/pay', { rows: [{ k: 'one', payee: 1 }] }, 400, /column "k": "one" is not a number/],
  ['/v1/features/pay', [], 400, /"rows"/],
  ['/v1/features/pay', '{', 400, /not valid JSON/],
  ['/v1/features/profile', { rows: Array(1001).fill({ k: 1 }) }, 413, /up to 1000 rows/],
  ['/v1/sources/profile/events', [], 404, /Post to \/v1\/tables\/profile\/rows/],
  ['/v2/nothing', undefined, 404, /no route GET/],
  [
    '/get-online-features',
    { features: ['profile:total', 'ml.spend:total'], entities: { k: [1] } },
    400,
    /full_feature_names/,
  ],
  ['/get-online-features', { features: ['profile:tier'], entities: { k: [1], j: [] } }, 400, /as long as the others/],
])('%s refuses a bad request (%#)', async (route, body, status, message) => {
  const { call } = await api();
  expect(await call(route, body)).toEqual({
    status,
    error: { code: expect.any(String), message: expect.stringMatching(message) },
  });
});

test('a feature that is not yet filled is reported, and never served', async () => {
  const { call, store } = await api();
  await registerRelease(
    store,
    await definitionsOf(FEATURES.replace('features: { total', 'features: { n: hw.count({ window }), total')),
  );
  const { rows, pending } = await call('/v1/features/ml.spend?k=1');
  expect([rows[0].total, 'n' in rows[0], pending]).toEqual([10, false, ['n']]);
  expect(await call('/v1/features/ml.spend:n?k=1')).toMatchObject({ status: 503, error: { code: 'not_ready' } });
});

test("Feast's route answers by column, and takes Feast's spelling of a name", async () => {
  const { call } = await api();
  const request = { features: ['ml_spend:total', 'profile:tier'], entities: { k: [1, 2] }, full_feature_names: true };
  expect(await call('/get-online-features', request)).toMatchObject({
    metadata: { feature_names: ['k', 'ml_spend__total', 'profile__tier'] },
    results: [{ values: [1, 2] }, { values: [10, 0] }, { values: [null, 'gold'], statuses: ['NOT_FOUND', 'PRESENT'] }],
  });
});

test('the catalogue lists what is served', async () => {
  const { sources, views, sets } = await (await api()).call('/v1/catalog');
  expect([sources, views, sets].map((list) => list.map(({ name }) => name).sort())).toEqual([
    ['events', 'profile'],
    ['ml.spend', 'profile'],
    ['pay'],
  ]);
  expect(sets[0].keys).toEqual([
    { name: 'k', type: 'int' },
    { name: 'payee', type: 'int' },
  ]);
});

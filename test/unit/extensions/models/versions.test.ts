import { expect, test } from 'vitest';
import { logModel } from '../../../../src/extensions/models/log.js';
import { findRuntime } from '../../../../src/extensions/models/onnx/runtime.js';
import { newId } from '../../../../src/pipeline/training/dataset/manifest.js';
import { uploadKey } from '../../../../src/pipeline/training/jobs/submission.js';
import { echoModel, linearModel } from '../../../support/onnx.js';
import { shop } from '../../../support/shop.js';

test('writers that race get different numbers, and a retried write keeps its own', async () => {
  const { store, train } = await shop();
  const request = { name: 'm', trainingSet: await train(['n']) };
  const logged = await Promise.all([1, 2, 3, 4].map(() => logModel(store, request)));
  expect(logged.map(({ model }) => model.version).sort()).toEqual([1, 2, 3, 4]);

  const create = store.objects.create.bind(store.objects);
  store.objects.create = async (key, body) => (await create(key, body)) && create(key, body);
  expect((await logModel(store, request)).model.version).toBe(5);
});

test('aliases move and go, and a bare name is production or else the latest', async () => {
  const { log, call } = await shop();
  await log('m', ['n']);
  await log('m', ['mean']);
  const versionOf = async (reference: string) => (await call(`GET /v1/models/${reference}`)).version;
  expect(await versionOf('m')).toBe(2);
  expect(await call('PUT /v1/models/m/aliases/production', { version: 1 })).toMatchObject({ aliases: ['production'] });
  expect(await Promise.all(['m', 'm@production', 'm%402', 'm@latest'].map(versionOf))).toEqual([1, 1, 2, 2]);
  expect((await call('GET /v1/models')).versions).toMatchObject([{ aliases: ['production'] }, { aliases: [] }]);
  expect(await call('DELETE /v1/models/m/aliases/production')).toMatchObject({ version: 1, aliases: [] });
  expect(await versionOf('m')).toBe(2);
});

test('a version is logged over HTTP from an upload', async () => {
  const { store, train, call } = await shop();
  const upload = newId(store.clock);
  await store.objects.put(uploadKey(upload), linearModel([1, 1]));
  const body = { trainingSet: await train(['n', 'stretch']), upload, aliases: ['canary'], uri: 'runs:/1/m' };
  expect(await call('POST /v1/models/m/versions', body)).toMatchObject({
    status: 201,
    version: 1,
    aliases: ['canary'],
    uri: 'runs:/1/m',
    keys: [{ name: 'user', type: 'string' }],
    supplied: [{ name: 'basket', type: 'float' }],
    inputs: [{ feature: 'spend:n' }, { feature: 'checkout:stretch' }],
    onnx: { outputs: ['prediction'] },
  });
  expect(await store.objects.get(uploadKey(upload))).toBeUndefined();
});

test('bad requests are refused with the remedy, and make nothing', async () => {
  const { store, log, call } = await shop();
  const { trainingSet } = (await log('churn', ['n'])).model;
  const cases: [string, unknown, number, string][] = [
    ['GET /v1/models/chrun', undefined, 404, 'Did you mean "churn"?'],
    ['GET /v1/models/churn@7', undefined, 404, 'Use latest, or a number from 1 to 1.'],
    ['GET /v1/models/churn@', undefined, 404, 'has no version or alias ""'],
    ['POST /v1/models/a%2Fb/versions', { trainingSet }, 400, 'cannot name a model'],
    ['POST /v1/models/m/versions', { trainingSet: 'nope' }, 404, 'no training set "nope"'],
    ['POST /v1/models/m/versions', { trainingSet, aliases: ['7'] }, 400, 'cannot be an alias'],
    ['POST /v1/models/m/versions', { trainingSet, alias: 'a' }, 400, 'Did you mean "aliases"?'],
    ['POST /v1/models/m/versions', { trainingSet, upload: newId(store.clock) }, 404, 'holds nothing'],
    ['PUT /v1/models/churn/aliases/latest', { version: 1 }, 400, 'cannot be an alias'],
    ['PUT /v1/models/churn/aliases/live', { version: 2 }, 404, 'has no version'],
    ['DELETE /v1/models/churn/aliases/live', undefined, 404, 'has no version or alias "live"'],
    ['POST /v1/models/churn/predict', [], 400, 'The body must be like'],
    ['POST /v1/models/churn@1/predict', { rows: [], version: 1 }, 400, 'not in both'],
    ['POST /v1/models/churn/predict', { rows: [{ user: 'ann' }] }, 400, 'has no ONNX file'],
  ];
  for (const [route, body, status, message] of cases) {
    expect
      .soft(await call(route, body), route)
      .toMatchObject({ status, error: { message: expect.stringContaining(message) } });
  }
  expect((await call('GET /v1/models')).versions).toMatchObject([{ name: 'churn', aliases: [] }]);
});

test('an ONNX model that does not fit its training set is refused', async () => {
  const { log, call } = await shop();
  const cases: [string[], Uint8Array, string][] = [
    [['n', 'total'], linearModel([1, 1, 1]), 'takes 3 columns, but the training set has 2: n, total'],
    [['n', 'last_kind'], linearModel([1, 1]), 'cannot carry the string column "last_kind"'],
    [['n', 'recent'], linearModel([1, 1]), 'Give the list an input of its own'],
    [['n', 'total'], echoModel(['n', 'float32'], ['totl', 'float32']), 'Did you mean "total"?'],
    [['total'], echoModel(['total', 'int64']), 'is int64, which cannot carry the float column "total"'],
    [['n'], echoModel(['n', 'uint8']), 'is uint8'],
    [['n'], echoModel(['n', 'float32', [null, 1, 1]]), 'has the shape'],
    [['n'], Buffer.from('a pickle'), 'model.onnx is not an ONNX model'],
    [['n'], Buffer.alloc(0), 'model.onnx is not an ONNX model'],
  ];
  for (const [inputs, bytes, message] of cases) await expect(log('m', inputs, bytes)).rejects.toThrow(message);
  expect((await call('GET /v1/models')).versions).toEqual([]);
});

test('logging warns of inputs that will surprise', async () => {
  const { log } = await shop();
  const onnx = echoModel(['last_ts', 'int64'], ['age', 'float32']);
  const { warnings } = await log('m', ['n', 'last_ts'], onnx, [], { extra: { age: 30 } });
  expect(warnings).toEqual([
    expect.stringContaining('"age" came from the labels'),
    expect.stringContaining('no input for "n"'),
    expect.stringContaining('"last_ts" has nulls'),
  ]);
});

test('without the runtime, the message says what to install', () => {
  expect(() => findRuntime([])).toThrow('Run "npm install onnxruntime-web"');
});

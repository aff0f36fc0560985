import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { openStack } from '../../src/adapters/deployed/stack.js';
import { HttpApi } from '../../src/apps/client/http.js';
import { apiSigner } from '../../src/apps/client/signing.js';
import { headwater } from '../support/emulator/cli.js';
import { eventually, freshKey, STACK } from '../support/emulator/deployment.js';
import { linearModel } from '../support/onnx.js';
import { tempFolder } from '../support/project.js';

test('a model is logged through the gateway and with --stack, and its Lambda predicts from a key', async () => {
  const { url } = await openStack(STACK);
  const sign = apiSigner(url);
  const api = new HttpApi(url, sign);
  const [name, user_id] = [freshKey('model'), freshKey('user')];
  const row = { user_id, updated_at: '2026-01-01', account_age_days: 3, lifetime_revenue: 0.5 };
  await api.write('v1/tables/user_profile/rows', JSON.stringify([row]));

  const set = ['user_profile:account_age_days', 'user_profile:lifetime_revenue'];
  const { id } = await api.write('v1/training-sets', JSON.stringify({ set, labels: [{ user_id }], asOf: 'now' }));
  await eventually(async () => expect((await api.read(`v1/training-sets/${id}`)).state).toBe('succeeded'));
  const { upload, url: link } = await api.write('v1/training-sets/uploads', '{}');
  await fetch(link, { method: 'PUT', body: linearModel([10, 1]) });
  await api.write(`v1/models/${name}/versions`, JSON.stringify({ trainingSet: id, upload, aliases: ['production'] }));

  const answer = await api.read(`v1/models/${name}%40production/predict`, JSON.stringify({ rows: [{ user_id }] }));
  expect(answer).toMatchObject({ model: name, version: 1, rows: [{ user_id, prediction: 30.5 }] });
  expect((await api.read(`v1/lineage?name=${name}`)).upstream).toContain('source:user_profile');

  const [input, out] = ['keys.csv', 'scores.json'].map((file) => path.join(tempFolder(), file));
  writeFileSync(input, `user_id\n${user_id}\n`);
  await headwater('--stack', STACK, 'score', name, '--input', input, '--out', out);
  expect(JSON.parse(readFileSync(out, 'utf8'))).toMatchObject(answer.rows);

  const run = (...args: string[]) => headwater('--stack', STACK, ...args);
  const onnx = path.join(tempFolder(), 'second.onnx');
  writeFileSync(onnx, linearModel([100, 2]));
  const logged = await run('models', 'log', name, '--training-set', id, '--onnx', onnx);
  expect(logged).toMatchObject({ name, version: 2, aliases: [], trainingSet: id });
  expect(await run('models', 'alias', `${name}@2`, 'canary')).toMatchObject({ version: 2, aliases: ['canary'] });
  const [listed, shown, lineage, canary] = await Promise.all([
    run('models', 'list', name),
    run('models', 'show', `${name}@canary`),
    run('lineage', name, '--json'),
    api.read(`v1/models/${name}%40canary/predict`, JSON.stringify({ rows: [{ user_id }] })),
  ]);
  expect(listed.versions).toMatchObject([
    { version: 1, aliases: ['production'], onnx: true },
    { version: 2, aliases: ['canary'], onnx: true },
  ]);
  expect(shown).toMatchObject({ version: 2, inputs: set.map((feature) => ({ feature })), changed: [] });
  expect(lineage.focus).toEqual([`model:${name}@1`, `model:${name}@2`]);
  expect(lineage.upstream).toEqual(expect.arrayContaining(['source:user_profile', `trainingSet:${id}`]));
  expect(canary).toMatchObject({ version: 2, rows: [{ user_id, prediction: 301 }] });
  expect(await run('models', 'unalias', name, 'canary')).toMatchObject({ version: 2, aliases: [] });

  // The deployment is shared, and an alias would hold up other tests' changes to it.
  const request = { method: 'DELETE', url: new URL(`v1/models/${name}/aliases/production`, url), headers: {} };
  expect((await fetch(request.url, { method: 'DELETE', headers: await sign(request) })).status).toBe(200);
});

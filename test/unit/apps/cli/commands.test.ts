/** @module-tag slow */
import { readdirSync, realpathSync, rmSync } from 'node:fs';
import path from 'node:path';
import { expect, test, vi } from 'vitest';
import { FolderStore } from '../../../../src/adapters/embedded/folder-store.js';
import { openEmbedded } from '../../../../src/adapters/embedded/open.js';
import { cliProject } from '../../../support/cli.js';
import { project } from '../../../support/project.js';

const features = (more = '') => `
  const window = hw.lifetime();
  export const events = hw.eventSource({ name: 'events', timestamp: 'ts', schema: { k: 'string', v: 'int', ts: 'timestamp' } });
  export const all = hw.featureView({ name: 'all', source: events, keys: ['k'], features: { total: hw.sum('v', { window }), ${more} } });`;

const eventually = (check) => vi.waitFor(check, { timeout: 120_000, interval: 100 });

test('commands work while dev runs, and dev follows the feature file through good edits and bad', async () => {
  const p = cliProject(features());
  const dev = await p.dev();
  const served = async () => (await dev.call('/v1/features/all?k=a')).rows;

  const sent = await p.attempt(['send', 'events'], 'k,v,ts\na,1,2026-01-05\na,two,2026-01-05\na,4,2026-01-05\n');
  expect(JSON.parse(sent.stdout)).toEqual({
    accepted: 2,
    rejected: [{ place: expect.stringMatching(/stdin\D+3/), reason: expect.stringContaining('two') }],
  });
  expect(await served()).toEqual([{ k: 'a', total: 5 }]);

  p.define(features(`most: hw.max('nope', { window })`));
  await eventually(() => expect(dev.log()).toMatch(/"nope".*\n.*still served/));
  expect(await served()).toEqual([{ k: 'a', total: 5 }]);

  p.define(features(`most: hw.max('v', { window })`));
  await eventually(async () => expect(await served()).toEqual([{ k: 'a', total: 5, most: 4 }]));
  expect(await dev.stop()).toEqual([0, null]);
  expect((await p.run('get', 'all', 'k=a')).rows).toEqual([{ k: 'a', total: 5, most: 4 }]);
});

test('get warns while an import is in history but not online', async () => {
  const p = cliProject(features());
  const store = await openEmbedded(path.join(p.folder, '.headwater'));
  const { load } = await project(features(), store);
  const stop = vi.spyOn(store.objects, 'create').mockImplementation(async (key, body) => {
    await FolderStore.prototype.create.call(store.objects, key, body);
    throw new Error('killed');
  });
  const records = [{ k: 'a', v: 1, ts: '2026-01-05' }];
  await expect(load('events', records)).rejects.toThrow('killed');
  stop.mockRestore();
  expect((await p.attempt(['get', 'all', 'k=a'])).stderr).toMatch(/import into "events" is not all online/);

  await load('events', records);
  await store.close();
  expect(await p.attempt(['get', 'all', 'k=a'])).toMatchObject({
    stdout: expect.stringContaining('"total":1'),
    stderr: '',
  });
});

test('commands warn, each time, of a store that holds no records', async () => {
  const p = cliProject(features());
  p.write('labels.csv', 'k\na\n');
  const sent = await p.attempt(['send', 'events', '--data', 'store'], 'k,v,ts\na,3,2026-01-05\n');
  expect(sent).toMatchObject({ status: 0, stderr: '' });
  const get = (data: string) => p.attempt(['get', 'all', 'k=a', '--data', data]);
  expect(await get('store')).toMatchObject({ stdout: expect.stringContaining('"total":3'), stderr: '' });

  const warning = `warning: The store in "${path.join(realpathSync(p.folder), 'stoer')}" holds no records.`;
  const stderr = expect.stringContaining(warning);
  expect(await get('stoer')).toEqual({ status: 0, stdout: expect.stringContaining('"total":0'), stderr });
  const mistyped = (...args: string[]) => p.attempt([...args, '--data', 'stoer']);
  const results = await Promise.all([
    mistyped('training-set', 'all', '--labels', 'labels.csv', '--as-of', 'now', '--out', 'out.csv'),
    mistyped('audit'),
    mistyped('forget', 'k=a', '--yes'),
    mistyped('models', 'show', 'churn'),
  ]);
  expect(results).toMatchObject([0, 0, 0, 1].map((status) => ({ status, stderr })));
  expect((await p.serve('ui', '--data', 'stoer')).log()).toContain(warning);
});

test('with no feature file, a mistyped --data is refused, and no folder is made', async () => {
  const p = cliProject('');
  rmSync(path.join(p.folder, 'features.ts'));
  expect(await p.attempt(['get', 'all', 'k=a', '--data', 'stoer'])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^error: There is no store in "stoer", and no features.ts/),
  });
  expect(readdirSync(p.folder)).toEqual([]);
});

test.each([
  [['get', 'all', 'a'], /^error: "a" names no column. Write it as user_id=u1.\n$/],
  [
    ['get', 'all', '--features', 'other.ts'],
    /^error: There is no feature file "other.ts". Run "headwater init"[^\n]*\n$/,
  ],
  [
    ['training-set', 'all', '--labels', 'features.ts', '--as-of', 'now', '--out', './features.ts'],
    /^error: --out would replace the labels in features.ts. Name another file.\n$/,
  ],
  [['import', 'event', 'features.ts'], /^error: There is no source or table "event". Did you mean "events"\?\n$/],
])('%j fails with one line', async (args, message) => {
  expect(await cliProject(features()).attempt(args)).toEqual({
    status: 1,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

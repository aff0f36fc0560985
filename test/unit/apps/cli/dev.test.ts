/** `dev` when the feature file, its functions or the store go wrong. */
import { execFile } from 'node:child_process';
import { readFileSync, rmSync, truncateSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createClient } from '../../../../src/apps/client/index.js';
import { cliProject } from '../../../support/cli.js';

const slow = { tags: 'slow' };
const PATIENCE = { timeout: 60_000, interval: 100 };
const features = (window = '1h', more = '') => `
  export const events = hw.eventSource({ name: 'events', schema: { user: 'string', ts: 'timestamp' }, timestamp: 'ts' });
  export const view = hw.featureView({
    name: 'view', source: events, keys: ['user'], features: { n: hw.count({ window: hw.rolling('${window}') }) },
  });
  ${more}`;

test('a refused edit shows in health and warns a client once, until it is put right', slow, async () => {
  const project = cliProject(features());
  const dev = await project.dev();
  const health = () => expect.poll(() => dev.call('/v1/health'), PATIENCE);
  const stale = (reason: string) =>
    health().toMatchObject({ status: 'stale', refused: expect.stringContaining(reason) });
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => undefined);
  onTestFinished(() => warn.mockRestore());
  const client = createClient({ url: dev.url });

  project.define(features('bientôt'));
  await stale('bientôt');
  for (let call = 0; call < 3; call++) expect(await client.get('view', { user: 'a' })).toMatchObject({ n: 0 });
  expect(warn.mock.calls).toEqual([[expect.stringMatching(/last good definitions.*bientôt/)]]);

  rmSync(path.join(project.folder, 'features.ts'));
  await stale('no feature file');
  project.define(features('1h', `import './more.js';`));
  await stale('more.js');
  project.write('more.js', '');
  await health().toMatchObject({ status: 'ok' });
  expect((await fetch(`${dev.url}/v1/catalog`)).headers.has('headwater-warning')).toBe(false);
});

const FUNCTIONS = {
  promise: ['() => Promise.reject(new Error("boom"))', 'returned a promise'],
  thenable: ['() => ({ then() {} })', 'returned a promise'],
  recursion: ['() => { const again = () => again() + 1; return again(); }', 'call stack'],
  exit: ['() => process.exit(3)', 'process.exit'],
  bare: ['() => { throw Object.create(null); }', '{}'],
  timer: ['() => { setTimeout(() => { throw new Error("later"); }); throw 7; }', ': 7'],
};

test('dev survives whatever a function does', slow, async () => {
  // Each behaves at first, as it would for the checks at load.
  const sets = Object.entries(FUNCTIONS).map(
    ([name, [code]]) => `export const ${name} = hw.featureSet({ name: '${name}', lookups: [{ from: view }],
      request: { go: 'string' }, derived: { ${name}: { type: 'float', value: (row) => (row.go === 'now' ? (${code})() : 0) } } });`,
  );
  const dev = await cliProject(features('1h', sets.join('\n'))).dev();
  for (const [name, [, cause]] of Object.entries(FUNCTIONS)) {
    const { error } = await dev.call(`/v1/features/${name}`, { rows: [{ user: 'a', go: 'now' }] });
    expect(error.message).toContain(`Derived feature "${name}" failed`);
    expect(error.message).toContain(cause);
  }
  await expect.poll(dev.log, PATIENCE).toContain('A timer or a promise in the feature file failed: later');
  expect(await dev.call('/v1/health')).toMatchObject({ status: 'ok' });
  expect(dev.log()).not.toMatch(/^\s+at /m);
  expect(await dev.stop()).toEqual([0, null]);
});

test.each([
  ['is removed', (data) => rmSync(data, { recursive: true, maxRetries: 5 })],
  ['is cut short', (data) => truncateSync(path.join(data, 'online', 'data.mdb'), 0)],
])('dev stops with a message when its store %s', slow, async (_, damage) => {
  const project = cliProject(features());
  const dev = await project.dev();
  damage(path.join(project.folder, '.headwater'));
  expect(await dev.ended).toEqual([1, null]);
  await expect.poll(dev.log, PATIENCE).toMatch(/error: .*online.*headwater rebuild/);
  expect(dev.log()).not.toMatch(/^\s+at /m);
});

test('a write that the disk refuses ends in a message, and is stored whole or not at all', slow, async () => {
  const project = cliProject(features());
  const ts = new Date().toISOString();
  const events = (prefix: string, length: number) =>
    Array.from({ length }, (_, n) => `{"user":"${prefix}${n}","ts":"${ts}"}\n`).join('');
  // The online file is then past the limit, and the next commit to history is within it.
  expect(await project.attempt(['send', 'events'], events('old', 4000))).toMatchObject({ status: 0 });
  project.write('a.jsonl', events('u', 500));
  const bin = fileURLToPath(new URL('../../../../bin/headwater.js', import.meta.url));
  const limited = ['-c', 'ulimit -f 128; exec "$@"', 'bash', process.execPath, bin, 'send', 'events', 'a.jsonl'];
  const [error, log] = await new Promise((resolve) => {
    execFile('bash', limited, { cwd: project.folder }, (error, _, stderr) => resolve([error, stderr]));
  });
  expect(error.code).toBe(1);
  expect(log).toMatch(/error: ".*data\.mdb" cannot be used/);
  expect(log).not.toMatch(/^\s+at /m);

  await project.run('send', 'events', 'a.jsonl');
  project.write('labels.csv', 'user\nu1\n');
  await project.run('training-set', 'view', '--labels', 'labels.csv', '--as-of', 'now', '--out', 'out.jsonl');
  // The refused write counts only if it reached history.
  const { n } = JSON.parse(readFileSync(path.join(project.folder, 'out.jsonl'), 'utf8'));
  expect([1, 2]).toContain(n);
  expect((await project.run('get', 'view', 'user=u1', 'user=u499')).rows).toMatchObject([{ n }, { n }]);
});

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openEmbedded } from '../../src/adapters/embedded/open.js';
import { iso, project, tempFolder } from '../support/project.js';

const KILLS = 3;
const SENDERS = 6;
const BATCH = 5;

/** No ids, so nothing but the commit protocol can keep an event from counting twice. */
const FEATURES = `
  const window = hw.lifetime();
  export const events = hw.eventSource({ name: 'events', schema: { k: 'int', ts: 'timestamp' }, timestamp: 'ts' });
  export const each = hw.featureView({ name: 'each', source: events, keys: ['k'], features: { n: hw.count({ window }) } });
  export const all = hw.featureView({ name: 'all', source: events, keys: [], features: { total: hw.count({ window }) } });
  export const both = hw.featureSet({ name: 'both', lookups: [{ from: each }, { from: all }] });`;

async function startDev(cwd: string) {
  const child = spawn(process.execPath, [path.resolve('bin/headwater.js'), 'dev', '--port', '0'], {
    cwd,
    detached: true,
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const url = await new Promise<string>((resolve, reject) => {
    let said = '';
    child.stderr.on('data', (chunk) => {
      said += chunk;
      const found = /(http:\/\/127\.0\.0\.1:\d+)\s/.exec(said);
      if (found) resolve(found[1]);
    });
    child.on('exit', () => reject(new Error(said)));
  });
  const post = async (route: string, body: unknown) => {
    const headers = { 'content-type': 'application/json' };
    return (await fetch(url + route, { method: 'POST', headers, body: JSON.stringify(body) })).json();
  };
  return { child, post };
}

test('after kill -9 under load, every answered event is there once, on both paths', async () => {
  const cwd = tempFolder();
  writeFileSync(path.join(cwd, 'features.ts'), `import * as hw from 'headwater';${FEATURES}`);
  const ts = iso(Date.now() - 60_000);
  const answered = new Set<number>();
  let requests = 0;

  for (let kill = 0; kill < KILLS; kill++) {
    const { child, post } = await startDev(cwd);
    const exited = once(child, 'exit');
    const enough = answered.size + 30;
    async function keepSending() {
      for (;;) {
        const k = requests++;
        const answer = await post('/v1/sources/events/events', Array(BATCH).fill({ k, ts })).catch(() => undefined);
        if (!answer) return;
        expect(answer).toEqual({ accepted: BATCH, rejected: [] });
        // A little later each time, to land in another part of a commit. The group includes the serving process.
        if (answered.add(k).size === enough) setTimeout(() => process.kill(-child.pid, 'SIGKILL'), 1 + kill * 4);
      }
    }
    await Promise.all(Array.from({ length: SENDERS }, keepSending));
    expect(await exited).toEqual([null, 'SIGKILL']);
  }

  const { post } = await startDev(cwd);
  const keys = Array.from({ length: requests }, (_, k) => ({ k }));
  const rows = [];
  for (let from = 0; from < requests; from += 1000)
    rows.push(...(await post('/v1/features/both', { rows: keys.slice(from, from + 1000) })).rows);
  // A request that got no answer is there whole, or not at all.
  expect(rows.filter(({ k, n }) => n !== BATCH && (n !== 0 || answered.has(k)))).toEqual([]);
  expect(rows[0].total).toBe(rows.reduce((sum, { n }) => sum + n, 0));

  const store = await openEmbedded(path.join(cwd, '.headwater'));
  onTestFinished(() => store.close());
  const at = iso(Date.now());
  const trained = await (await project(FEATURES, store)).trainingSet(
    'both',
    keys.map((key) => ({ ...key, at })),
  );
  expect(trained).toEqual(rows.map((row) => ({ ...row, at })));
});

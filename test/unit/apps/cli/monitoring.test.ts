/** @module-tag slow */
import { expect, test, vi } from 'vitest';
import { cliProject } from '../../../support/cli.js';
import { SHOP } from '../../../support/watched.js';

test('dev and get log their lookups, which audit, stats and explain then read', async () => {
  const { dev, run, attempt } = cliProject(SHOP);
  const server = await dev();
  const click = { id: 'c1', user: 'u1', amount: 2.5, ts: new Date(Date.now() - 1000) };
  await server.call('/v1/sources/clicks/events', [click, click]);
  await server.call('/v1/features/shop', { rows: [{ user: 'u1', basket: 5 }, { user: 'u2' }] });
  await run('get', 'shop', 'user=u1');
  const metrics = await (await fetch(`${server.url}/metrics`)).text();
  expect(metrics).toContain('headwater_records_repeated_total{source="clicks"} 1\n');
  expect(metrics).toContain('headwater_lookup_latency_seconds_count 1\n');

  const audited = async () => expect(await run('audit', '--json')).toMatchObject({ checked: 3, mismatched: 0 });
  await vi.waitFor(audited, { timeout: 120_000 });
  await server.stop();
  const [stats, explained, mistake] = await Promise.all([
    attempt(['stats']),
    attempt(['explain', 'activity:total', 'user=u1']),
    attempt(['audit', '--since', 'yesterday']),
  ]);
  expect(stats.stdout).toMatch(/^total +0 +1\.667 +1\.443 /m);
  expect(explained.stdout).toMatch(/total = 2\.5\n.*\n {2}Window: .*\n {2}Records: 1\n.*\n {2}Left out: 1\n.*repeated/);
  expect(mistake).toMatchObject({ status: 1, stderr: expect.stringContaining('--since "yesterday" is not a time.') });
});

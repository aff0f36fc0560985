/** @module-tag slow */
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { iso, jsonl, tempFolder } from '../../../../support/project.js';
import { readRows } from '../../../../support/training.js';

const EVENTS = 200_000;
const LABELS = 1000;
const START = Date.parse('2025-01-01T00:00:00Z');

const FEATURES = `
  import * as hw from 'headwater';
  const window = hw.lifetime();
  const source = hw.eventSource({ name: 'events', timestamp: 'ts', schema: { k: 'string', v: 'float', s: 'string', ts: 'timestamp' } });
  const features = {
    n: hw.count({ window }), spread: hw.stddev('v', { window }), low: hw.min('v', { window: hw.rolling('1d') }),
    kinds: hw.countDistinct('s', { window }), about: hw.approxCountDistinct('s', { window }), top: hw.topK('s', 5, { window }),
    newest: hw.lastN('s', 10, { window }), median: hw.approxPercentile('v', 0.5, { window }),
  };
  export const all = hw.featureSet({ name: 'all', lookups: [
    { from: hw.featureView({ name: 'hot', source, keys: ['k'], features }) },
    { from: hw.featureView({ name: 'global', source, keys: [], features }), prefix: 'global_' },
  ] });`;

const REPORT_PEAK = `data:text/javascript,process.on('exit', () => console.error('peak', process.resourceUsage().maxRSS))`;

test('one key, and a global view, with 200,000 events and 1,000 labels fit in 512 MB', async () => {
  const cwd = tempFolder();
  const run = (...args: string[]) =>
    promisify(execFile)(process.execPath, ['--import', REPORT_PEAK, path.resolve('bin/headwater.js'), ...args], {
      cwd,
    });
  const events = Array.from(
    { length: EVENTS },
    (_, index) => `a,${index / 8},session ${index},${iso(START + index * 1000)}`,
  );
  const seen = Array.from({ length: LABELS }, (_, index) => ((index + 1) * EVENTS) / LABELS);
  writeFileSync(path.join(cwd, 'features.ts'), FEATURES);
  writeFileSync(path.join(cwd, 'events.csv'), `k,v,s,ts\n${events.join('\n')}\n`);
  writeFileSync(
    path.join(cwd, 'labels.jsonl'),
    jsonl(seen.map((count) => ({ k: 'a', at: iso(START + count * 1000) }))),
  );
  await run('import', 'events', 'events.csv');

  const { stderr } = await run(
    'training-set',
    'all',
    '--labels',
    'labels.jsonl',
    '--timestamp',
    'at',
    '--out',
    'out.jsonl',
  );
  expect(Number(/peak (\d+)/.exec(stderr)[1]) / 1024).toBeLessThan(512);
  const rows = readRows(path.join(cwd, 'out.jsonl'));
  expect(rows.map(({ n, kinds, global_kinds, newest }) => [n, kinds, global_kinds, newest[0]])).toEqual(
    seen.map((count) => [count, count, count, `session ${count - 1}`]),
  );
});

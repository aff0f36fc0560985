/** @module-tag slow */
import { expect, test } from 'vitest';
import { SYSTEM } from '../../../../src/kernel/layout.js';
import { withWorkspace } from '../../../../src/storage/duckdb/workspace.js';
import { findFiles } from '../../../../src/storage/history/index/files.js';
import { updateIndex } from '../../../../src/storage/history/index/update.js';
import { findParts } from '../../../../src/storage/history/parts.js';
import { scanHistory, scanParts } from '../../../../src/storage/history/scan.js';
import { DAY, historyOf, metered, SOURCE } from '../../../support/history.js';

const ROWS = 260_000;
const START = Date.parse('2025-01-01');
const LAYOUT = [
  { name: 'v', type: 'int' },
  { name: 'tags', type: 'string[]' },
  { name: 'wide', type: 'string' },
] as const;
const OWN = `i AS v, ['t' || i % 3] AS tags, md5(i::VARCHAR) AS wide`;
const seconds = (from: number, to: number) => ({ from: START + from * 1000, to: START + to * 1000 });

async function imported(eventTime = `${START} + i * 1000`) {
  const history = historyOf([...LAYOUT]);
  await history.importRows(ROWS, eventTime, OWN);
  await updateIndex(history.store, SOURCE);
  return history;
}

test('a scan fetches only the row groups and columns that it needs of a large file', async () => {
  const { store } = await imported();
  const [{ size }] = (await findFiles(store.objects, SOURCE)).files;
  const { objects, used } = metered(store.objects);
  await withWorkspace(store.scratch, async (workspace) => {
    const options = { eventTime: seconds(100_000, 100_002), columns: ['v', 'tags'] };
    const { relation } = await scanHistory(workspace, objects, SOURCE, LAYOUT, options);
    expect(await workspace.rows(`SELECT v, tags, wide FROM ${relation} ORDER BY v`)).toEqual([
      [100_000, ['t1'], null],
      [100_001, ['t2'], null],
    ]);
  });
  expect(used.bytes).toBeLessThan(size / 12);
  expect(used.requests).toBeLessThan(12);
});

test('one far-future event does not make a large file match the times between', async () => {
  const { store } = await imported(`${START} + i * 1000 + (i = ${ROWS - 1})::BIGINT * ${900 * DAY}`);
  const between = { from: START + 10 * DAY, to: START + 800 * DAY };
  expect((await findParts(store.objects, SOURCE, { eventTime: between })).parts).toEqual([]);
});

test('a file that is rewritten between two ranged reads is read again', async () => {
  const history = await imported();
  await withWorkspace(history.store.scratch, async (workspace) => {
    let rewritten: Promise<void>;
    let ranges = 0;
    const { objects } = metered(history.store.objects, (_method, _key, part) => {
      if (!part?.range || ranges++ === 0) return undefined;
      rewritten ??= history.replace(workspace, 'import', 0, 0, { sql: 'WHERE v <> 5 ORDER BY v' });
      return rewritten;
    });
    const options = { eventTime: seconds(0, 70_000), columns: ['v'] };
    const { relation } = await scanHistory(workspace, objects, SOURCE, LAYOUT, options);
    const sums = `SELECT count(*), count(*) FILTER (v = ${SYSTEM.seq}), count(*) FILTER (v = 5) FROM ${relation}`;
    expect(await workspace.rows(sums)).toEqual([[69_999, 69_999, 0]]);
  });
});

test.each([
  ['in order of time', `${START} + i * 1000`],
  ['in no order of time', `${START} + i * 7919 % ${ROWS} * 1000`],
  ['all of one time', `${START}`],
])('a large file %s is cut into parts that hold each record once, even after a rewrite', async (_, eventTime) => {
  const history = await imported(eventTime);
  const { store } = history;
  const partBytes = 4_500_000;
  const { parts } = await findParts(store.objects, SOURCE, { partBytes });
  expect(parts.length).toBeGreaterThan(2);
  expect(parts.reduce((sum, { rows }) => sum + rows, 0)).toBe(ROWS);
  await withWorkspace(store.scratch, async (workspace) => {
    async function readEach(mostBytes: number) {
      const relations = [];
      for (const part of JSON.parse(JSON.stringify(parts))) {
        const { objects, used } = metered(store.objects);
        relations.push(`SELECT v FROM ${await scanParts(workspace, objects, SOURCE, LAYOUT, [part])}`);
        expect(used.bytes).toBeLessThan(mostBytes);
      }
      const counts = `SELECT count(*), count(DISTINCT v) FROM (${relations.join(' UNION ALL ')})`;
      expect(await workspace.rows(counts)).toEqual([[ROWS, ROWS]]);
    }
    await readEach(partBytes * 1.1);
    await history.replace(workspace, 'import', 0, 0, { sql: 'ORDER BY hash(v)' });
    await readEach(Infinity);
  });
});

test('an outdated computed column is worked out only if it is asked for, and only for the rows that match', async () => {
  const { store } = await imported();
  const seen = [];
  const value = (row) => seen.push(row.v) && row.v * 2;
  const compute = { column: { name: 'double', type: 'int', value }, from: [{ name: 'v', type: 'int', stored: 'v' }] };
  const layout = [...LAYOUT, { name: 'double', type: 'int', fingerprint: 'new', compute }] as const;
  await withWorkspace(store.scratch, async (workspace) => {
    const read = async (columns: string[]) => {
      const options = { eventTime: seconds(7, 9), columns };
      const { relation } = await scanHistory(workspace, store.objects, SOURCE, layout, options);
      return workspace.rows(`SELECT v, double FROM ${relation} ORDER BY ${SYSTEM.seq}`);
    };
    expect(await read(['v'])).toEqual([7, 8].map((v) => [v, null]));
    expect(await read(['double'])).toEqual([14, 16].map((double) => [null, double]));
  });
  expect(seen).toEqual([7, 8]);
});

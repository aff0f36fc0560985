import { existsSync } from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { Buckets } from '../../../../src/pipeline/training/join/buckets.js';
import { pull } from '../../../../src/pipeline/training/join/pull.js';
import { NO_NUMBER, TextNumbers } from '../../../../src/storage/duckdb/text-numbers.js';
import { withWorkspace } from '../../../../src/storage/duckdb/workspace.js';
import { tempFolder } from '../../../support/project.js';
import { seeded } from '../../../support/random.js';

/** Lengths on both sides of what DuckDB keeps inline, and long texts that differ in one byte anywhere. */
const TEXTS = [
  ...['', '\0', '\0\0', 'a', 'a\0', 'é', '😀😀😀', '😀😀😀a', 'x'.repeat(70_000)],
  ...Array.from({ length: 40 }, (_, length) => 'k'.repeat(length + 1)),
  ...Array.from({ length: 37 }, (_, at) => `${'u'.repeat(at)}!${'u'.repeat(36 - at)}`),
  ...Array.from({ length: 9000 }, (_, index) => `${index % 2 ? 'a longer text, ' : ''}${index}`),
];

test('texts get one number each, and come back as they were', async () => {
  const random = seeded(1);
  const rows = Array.from({ length: 20_000 }, (_, row) => (row % 11 === 0 ? null : random.pick(TEXTS)));
  const all = [...TEXTS, ...rows];
  await withWorkspace(tempFolder(), async (workspace) => {
    const given = await workspace.createTable('given', [{ name: 'value', type: 'string' }]);
    given.append([all]);
    given.close();
    const [keys, texts] = [new TextNumbers(), new TextNumbers()];
    const copy = await workspace.createTable('copy', [{ name: 'value', type: 'string' }]);
    const columns = [{ name: 'value', sql: 'value', texts }];
    const from = `SELECT 'all' AS key, value FROM ${given.table}`;
    for await (const batch of pull(workspace, { from, keys, addsKeys: true, columns })) {
      copy.append([{ numbers: batch.columns.get('value'), texts }]);
    }
    copy.close();
    expect(texts.texts()).toEqual(TEXTS);
    expect((await workspace.rows(`FROM ${copy.table}`)).flat()).toEqual(all);

    const asked = `SELECT unnest(['kk', 'new', 'new and long as well', repeat('k', 30), NULL]) AS key`;
    const found = [];
    const lookUp = { from: asked, keys: texts, addsKeys: false, columns: [{ name: 'one', sql: '1' }] };
    for await (const batch of pull(workspace, lookUp)) found.push(...batch.keys);
    expect(found).toEqual([TEXTS.indexOf('kk'), NO_NUMBER, NO_NUMBER, TEXTS.indexOf('k'.repeat(30)), NO_NUMBER]);
  });
});

test.each([Infinity, 2000, 0])('buckets give back their rows, with %d bytes of them in memory', (heldBytes) => {
  const file = path.join(tempFolder(), 'rows');
  const buckets = new Buckets(2, file, heldBytes);
  const rows = Array.from({ length: 300 }, (_, row) => ({
    key: (row % 13) - 1,
    time: row,
    rare: row >= 100 && row < 200 ? -row : NaN,
  }));
  for (const start of [0, 100, 200]) {
    const batch = rows.slice(start, start + 100);
    const names = start === 100 ? ['rare', 'time'] : ['time'];
    buckets.add({
      keys: Int32Array.from(batch, ({ key }) => key),
      columns: new Map(names.map((name) => [name, Float64Array.from(batch, (row) => row[name])])),
    });
  }
  expect(existsSync(file)).toBe(heldBytes < Infinity);
  for (const bucket of [3, 0, 2, 1]) {
    const { keys, columns } = buckets.rowsOf(bucket);
    const [time, rare] = [columns.get('time'), columns.get('rare')];
    expect(Array.from(keys, (key, row) => ({ key: key * 4 + bucket, time: time[row], rare: rare[row] }))).toEqual(
      rows.filter(({ key }) => key !== NO_NUMBER && key % 4 === bucket),
    );
  }
  buckets.close();
  expect(existsSync(file)).toBe(false);
});

import { existsSync } from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { Buckets } from '../../../../../src/pipeline/training/join/buckets.js';
import { NO_NUMBER } from '../../../../../src/storage/duckdb/text-numbers.js';
import { tempFolder } from '../../../../support/project.js';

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

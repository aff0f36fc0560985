/** DuckDB keeps the order of rows only through plans with no join, and loses it otherwise only now and then. */
import { expect, test, vi } from 'vitest';
import { writeFile } from '../../../../src/formats/files/write.js';
import { COLUMN_TYPES } from '../../../../src/kernel/values.js';
import { fileBench } from '../../../support/files.js';

const bench = fileBench();

test('no plan that must keep the order of rows holds a join', async () => {
  const { workspace } = bench;
  const schema = Object.fromEntries(COLUMN_TYPES.map((type, index) => [`c${index}`, type]));
  const names = Object.keys(schema);
  const cells = ['a', '1', '1.5', 'true', '2025-03-04', '[]', '[]', '[]'];
  const files = [
    bench.save('a.csv', `${names}\n${cells}\n`),
    bench.save('a.jsonl', JSON.stringify(Object.fromEntries(names.map((name, index) => [name, cells[index]])))),
    await bench.parquet(`SELECT ${names.map((name, index) => `'${cells[index]}' AS ${name}`)}`),
  ];
  const run = vi.spyOn(workspace, 'run');
  for (const file of files) {
    const { relation } = await bench.read(file, schema, {}, { keepOriginal: true, trackCleared: true });
    for (const extension of ['csv', 'jsonl', 'parquet']) {
      await writeFile(workspace, `FROM ${relation}`, workspace.file(extension));
    }
  }
  const queries = run.mock.calls.flatMap(([sql]) => /^(?:CREATE \w+ staged_\d+ AS|(?=COPY))(.*)/s.exec(sql)?.[1] ?? []);
  expect(queries).toHaveLength(12);
  for (const query of queries) expect((await workspace.rows(`EXPLAIN ${query}`))[0][1]).not.toContain('JOIN');
});

import { mkdirSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { readFiles } from '../../src/formats/files/read.js';
import { ROW } from '../../src/formats/files/types.js';
import { toJson } from '../../src/kernel/values.js';
import { identifier, text } from '../../src/storage/duckdb/text.js';
import { Workspace } from '../../src/storage/duckdb/workspace.js';

/** Required columns from `{ name: type }`, or `{ name: { type, ...more } }`. */
export const wanted = (schema) =>
  Object.entries(schema).map(([name, column]) => ({
    name,
    path: name.split('.'),
    required: true,
    notNull: false,
    ...(typeof column === 'string' ? { type: column } : column),
  }));

/** A workspace for one test file, with ways to put files in it and read them. */
export function fileBench() {
  const bench = {
    workspace: undefined as Workspace,

    save(name, content, folder = bench.workspace.file('d')) {
      const file = path.join(folder, name);
      mkdirSync(path.dirname(file), { recursive: true });
      writeFileSync(file, content);
      return { path: file, name };
    },

    async parquet(query, options = '') {
      const file = bench.workspace.file('parquet');
      await bench.workspace.run(`COPY (${query}) TO ${text(file)} (FORMAT parquet ${options})`);
      return { path: file, name: 'data.parquet' };
    },

    /** The result, with its rows as `values`: arrays in which times are ISO text. */
    async read(files, schema, options = {}, request = {}) {
      const columns = wanted(schema);
      const result = await readFiles(bench.workspace, [files].flat(), { columns, ...request }, options);
      const names = [ROW, ...columns.map(({ name }) => identifier(name))];
      const rows = await bench.workspace.rows(`SELECT ${names} FROM ${result.relation} ORDER BY 1`);
      if (rows.length !== result.rows || rows.some(([row], index) => row !== index)) {
        throw new Error('The rows are not numbered from 0 with no gaps.');
      }
      return { ...result, values: rows.map((row) => columns.map(({ type }, index) => toJson(row[index + 1], type))) };
    },

    /** The values of a CSV file's one column of interest. */
    async column(type, cells, options = {}, delimiter = ',') {
      const lines = cells.map((cell) => `a${delimiter}"${cell.replaceAll('"', '""')}"\n`);
      const file = bench.save('data.csv', `k${delimiter}v\n${lines.join('')}`);
      return (await bench.read(file, { v: type }, options)).values.map(([value]) => value);
    },
  };
  beforeAll(async () => {
    bench.workspace = await Workspace.open(tmpdir());
  });
  afterAll(() => bench.workspace.close());
  return bench;
}

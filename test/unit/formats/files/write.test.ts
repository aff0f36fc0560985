import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { parquetMetadata } from 'hyparquet';
import { describe, expect, test } from 'vitest';
import { checkOutput, writeFile } from '../../../../src/formats/files/write.js';
import { fileBench } from '../../../support/files.js';

const bench = fileBench();

async function write(query, extension, names?) {
  const out = bench.workspace.file(extension);
  await writeFile(bench.workspace, query, out, names);
  return { path: out, name: path.basename(out) };
}
const written = async (...args) => readFileSync((await write(...args)).path, 'utf8');

test.each(['csv', 'tsv', 'csv.gz', 'jsonl', 'json', 'parquet'])(
  '%s gives back the same bits, in order',
  async (extension) => {
    const doubles = fc
      .sample(fc.double({ noNaN: true, noDefaultInfinity: true }), { seed: 5, numRuns: 500 })
      .map((v) => v + 0);
    const query = `SELECT unnest([${doubles.map((v) => `'${v}'`)}])::DOUBLE AS v, [v] AS l, 'a,"\n\té' AS s`;
    const { values } = await bench.read(await write(query, extension), { v: 'float', l: 'float[]', s: 'string' });
    expect(values).toEqual(doubles.map((v) => [v, [v], 'a,"\n\té']));
  },
);

test('times are ISO text in JSON and CSV, and UTC instants in Parquet', async () => {
  const query = `SELECT TIMESTAMP '2026-01-05 10:00:00' AS t, [t] AS l`;
  const time = '2026-01-05T10:00:00.000Z';
  expect(JSON.parse(await written(query, 'jsonl'))).toEqual({ t: time, l: [time] });
  expect(await written(query, 'csv')).toBe(`t,l\n${time},"[""${time}""]"\n`);
  const { schema } = parquetMetadata(new Uint8Array(readFileSync((await write(query, 'parquet')).path)).buffer);
  expect([schema[1], schema.at(-1)].map((column) => column.logical_type.isAdjustedToUTC)).toEqual([true, true]);
});

test.each(['csv', 'jsonl', 'parquet'])('%s keeps names that differ only by case', async (extension) => {
  const names = ['id', 'ID', 'a,"b', '__proto__'];
  const file = await write('SELECT 1, 2, 3, [4]', extension, names);
  const { original, values } = await bench.read(file, { ID: 'int' }, {}, { keepOriginal: true });
  expect(original.map(({ name }) => name)).toEqual(names);
  expect(values).toEqual([[2]]);
});

test('only CSV guards formulas, and never numbers', async () => {
  const query = `SELECT '=1+1', '@a', '-2+3', ' +x', '-5', '-2.50', -7, 'a=b'`;
  const names = ['=x', 'b', 'c', 'd', 'e', 'f', 'g', 'h'];
  expect(await written(query, 'csv', names)).toBe("'=x,b,c,d,e,f,g,h\n'=1+1,'@a,'-2+3,' +x,-5,-2.50,-7,a=b\n");
  expect(JSON.parse(await written(query, 'jsonl', names))['=x']).toBe('=1+1');
  expect((await bench.read(await write(query, 'parquet', names), { '=x': 'string' })).values).toEqual([['=1+1']]);
});

test('no rows is still a valid file', async () => {
  const query = 'SELECT 1 AS a WHERE false';
  expect(JSON.parse(await written(query, 'json'))).toEqual([]);
  expect((await written(query, 'csv')).trim()).toBe('a');
});

test('a failure leaves the old file, and nothing else', async () => {
  const { path: out } = bench.save('out.csv', 'old');
  const query = `SELECT CASE WHEN range = 99999 THEN error('boom') ELSE range END FROM range(100000)`;
  await expect(writeFile(bench.workspace, query, out)).rejects.toThrow('boom');
  expect([readdirSync(path.dirname(out)), readFileSync(out, 'utf8')]).toEqual([['out.csv'], 'old']);
});

test('an output that cannot be written is refused early', () => {
  expect(() => checkOutput('out.txt')).toThrow('End it with .parquet');
  expect(() => checkOutput(`${bench.save('file', '').path}/out.csv`)).toThrow('is not a folder');
});

describe("a caller's columns come out unchanged", () => {
  async function passThrough(files, extension, schema = {}, request = {}) {
    const { relation, original } = await bench.read(files, schema, {}, { keepOriginal: true, ...request });
    const query = `SELECT ${original.map(({ column }) => column)} FROM ${relation} ORDER BY _hw_row`;
    return write(
      query,
      extension,
      original.map(({ name }) => name),
    );
  }
  const textOf = async (...args) => readFileSync((await passThrough(...args)).path, 'utf8');
  const typesOf = async ({ path }) =>
    (await bench.workspace.rows(`SELECT column_type FROM (DESCRIBE '${path}')`)).flat();

  test('JSON keeps its types', async () => {
    const content =
      '{"id":9007199254740993,"zip":"00501","at":"2026-01-05 10:00","mix":1,"o":{"a":[1,"x"]},"p":0.1,"l":[1,2],"b":true}\n' +
      '{"id":1,"zip":"7","at":null,"mix":"1","o":[],"p":-2.5,"l":[],"b":false}\n';
    const file = bench.save('a.jsonl', content);
    expect(await textOf(file, 'jsonl', { at: 'timestamp' })).toBe(content);
    expect(await typesOf(await passThrough(file, 'parquet'))).toEqual([
      'BIGINT',
      'VARCHAR',
      'VARCHAR',
      'JSON',
      'JSON',
      'DOUBLE',
      'BIGINT[]',
      'BOOLEAN',
    ]);
  });

  const csv = 'k,zip,id,y,price,version,ok\n1,00501,9007199254740993,0,-2.50,1.1,TRUE\n2,10001,1,1,3.25,1.10,FALSE\n';

  test('CSV columns are typed where nothing is lost', async () => {
    const [first] = JSON.parse(await textOf(bench.save('a.csv', csv), 'json', { k: 'string' }));
    expect(first).toEqual({
      k: '1',
      zip: '00501',
      id: '9007199254740993',
      y: 0,
      price: -2.5,
      version: '1.1',
      ok: true,
    });
  });

  test('CSV to CSV keeps every spelling', async () => {
    expect(await textOf(bench.save('a.csv', csv), 'csv', {}, { originalAsText: true })).toBe(csv);
  });

  test('one late value keeps a column as text', async () => {
    const file = bench.save('a.csv', `k,zip\n${'a,10001\n'.repeat(5000)}b,00501\n`);
    expect(JSON.parse(await textOf(file, 'json')).at(-1)).toEqual({ k: 'b', zip: '00501' });
  });

  test('Parquet keeps its types, and times their digits', async () => {
    const file = await bench.parquet(`SELECT 1::TINYINT AS a, 1.50::DECIMAL(5, 2) AS b, DATE '2026-01-05' AS c,
      {x: [1]} AS d, TIMESTAMP_NS '2026-01-05 10:00:00.123456789' AS e`);
    expect(await typesOf(await passThrough(file, 'parquet'))).toEqual(await typesOf(file));
    expect(JSON.parse(await textOf(file, 'jsonl'))).toEqual({
      a: 1,
      b: 1.5,
      c: '2026-01-05',
      d: { x: [1] },
      e: '2026-01-05T10:00:00.123456789Z',
    });
  });

  test('files with different columns line up by name', async () => {
    const files = [bench.save('a.csv', 'a,b\nx,1\n'), bench.save('b.csv', 'c,a\n2,y\n')];
    expect(await textOf(files, 'csv')).toBe('a,b,c\nx,1,\ny,,2\n');
  });
});

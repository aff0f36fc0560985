import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readJsonRecords } from '../../../../src/formats/files/json-records.js';
import { RowSplitter } from '../../../../src/formats/files/readers/csv-rows.js';
import { fileBench } from '../../../support/files.js';

const bench = fileBench();
const schema = { k: { type: 'string', notNull: true, isKey: true }, v: 'int' };
const read = (name, content, options = {}) => bench.read(bench.save(name, content), schema, options);

test.each([
  ['a.csv', 'k,v\na,1\nb,twelve\n', /^a.csv, line 3: column "v": "twelve" is not a number.*--skip-bad/],
  ['a.csv', 'k,v\n"a\nb",1\n\n,\nb,x\n', /line 6: column "v"/],
  ['a.csv', 'Title\r\n\r\nk,v\r\n"a\r\nb",1\r\nb,x\r\n', /line 6: column "v"/],
  ['a.csv', 'k,v\na,1\n,2\n', /line 3: column "k" has no value/],
  ['a.csv', `k,v\n${'é'.repeat(513)},1\n`, /line 2: column "k".*limit of 1024 bytes/],
  ['a.csv', 'k,v\na,1\nb,1,250\n', /line 3: "b,1,250" has 3 cells, but the header has 2/],
  ['a.csv', 'k,v\na,1\nb\n', /line 3: "b" has 1 cell,/],
  ['a.csv', 'k,v\na,1\n"b,2\nc,3\n', /line 3: a quote opens a cell/],
  ['a.csv', 'k,v\na,1\n"b"c,2\n', /line 3: text follows the quote/],
  ['a.jsonl', '{"k":"a","v":1}\n\n{"k":"b","v":1.5}\n', /line 3: column "v": 1.5 is not a whole number/],
  ['a.jsonl', '{"k":"a","v":1}\n{"k":"b",\n{"k":"c"}\n', /line 2: .* is not valid JSON/],
  ['a.jsonl', '{"k":"a","v":1}\n7\n', /line 2: "7" is not a record/],
  ['a.json', '[\n {"k":"a",\n  "v":1},\n {"k":{"id":1}}\n]', /line 4: column "k": {"id":1} is not text/],
  ['a.json', '[{"k":"a","v":1},', /ends before the "]"/],
])('%s holding %j is located', async (name, content, message) => {
  await expect(read(name, content)).rejects.toThrow(message);
});

test.each(['b ', ' b', '17850.0', '1.23457E+18'])('the key "%s" is kept, with a warning', async (key) => {
  const { values, warnings } = await read('a.csv', `k,v\na.0,1\n${key},2\n`);
  expect(values[1]).toEqual([key, 2]);
  expect(warnings).toEqual([expect.stringContaining(`line 3: column "k": the key "${key}"`)]);
});

test('a Parquet value is located by row', async () => {
  const good = await bench.parquet(`SELECT 'a' AS k, 1.0::DOUBLE AS v`);
  const bad = await bench.parquet(`SELECT 'a' AS k, unnest([1, 2.5])::DOUBLE AS v`);
  await expect(bench.read([good, bad], schema)).rejects.toThrow('data.parquet, row 2: column "v": 2.5');
});

test('--skip-bad sets rows aside, and the rest keep their places', async () => {
  const files = [
    bench.save('a.csv', 'k,v\na,x\nb,1\n"c,2\n,3\nd,4\n'),
    bench.save('b.jsonl', '{"k":"e","v":\n{"k":"f","v":true}\n{"k":"g","v":NaN}\n'),
  ];
  const result = await bench.read(files, schema, { skipBad: true });
  expect(result.values).toEqual([
    ['b', 1],
    ['d', 4],
    ['g', null],
  ]);
  expect(result.skipped.map(({ place, text }) => `${place} ${text}`).sort()).toEqual([
    'a.csv, line 2 a,x',
    'a.csv, line 4 "c,2',
    'a.csv, line 5 ,3',
    'b.jsonl, line 1 {"k":"e","v":',
    'b.jsonl, line 2 {"k":"f","v":true}',
  ]);
  expect(await result.locate([0, 1, 2])).toEqual(['a.csv, line 3', 'a.csv, line 6', 'b.jsonl, line 3']);
});

test('JSON records come out as their text, nulls included, across chunks', async () => {
  const texts = Array.from({ length: 3000 }, (_, n) =>
    JSON.stringify(n % 7 ? { n, s: '}"]\\é{', l: [{}] } : null, null, n % 2),
  );
  for (const content of [texts.join('\r\n'), `[${texts.join(',\n')}]`]) {
    const records = [];
    for await (const record of readJsonRecords(bench.save('a.json', content))) records.push(record);
    expect(records.map(({ text }) => text)).toEqual(texts);
    expect(records.at(-1).place).toBe(`a.json, line ${texts.slice(0, -1).join('\n').split('\n').length + 1}`);
  }
});

test('CSV rows are the same wherever the text is cut', () => {
  const cell = fc.string({ unit: fc.constantFrom('a', ',', '"', '\n', '\r', ' '), maxLength: 4 });
  const grid = fc.array(fc.array(cell, { minLength: 2, maxLength: 3 }), { minLength: 1, maxLength: 4 });
  const property = fc.property(grid, fc.constantFrom('\n', '\r\n', '\r'), fc.nat(50), (rows, end, cut) => {
    const quoted = (text) => (/[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
    const text = rows.map((cells) => cells.map(quoted) + end).join('');
    const splitter = new RowSplitter({ delimiter: ',', padded: false });
    const found = [...splitter.push(text.slice(0, cut), false), ...splitter.push(text.slice(cut), true)];
    expect(found.map(({ cells }) => cells)).toEqual(rows);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

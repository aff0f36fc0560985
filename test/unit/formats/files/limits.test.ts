import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { readJsonRecords } from '../../../../src/formats/files/json-records.js';
import { RowSplitter } from '../../../../src/formats/files/readers/csv-rows.js';
import { split } from '../../../../src/formats/files/split.js';
import { fileChunks } from '../../../../src/formats/files/stream.js';
import { parseWrittenTime } from '../../../../src/formats/files/values/dates.js';
import { parseJson } from '../../../../src/kernel/json.js';
import { LIMITS } from '../../../../src/kernel/limits.js';
import { fileBench } from '../../../support/files.js';

const bench = fileBench();
const slow = { tags: 'slow' };
const record = (length: number) => `{"v":1,"note":"${'x'.repeat(length - 17)}"}`;

async function* chunksOf(text: string, size: number) {
  for (let at = 0; at < text.length; at += size) yield text.slice(at, at + size);
}

async function rowsOf(text: string, size: number, splitter = new RowSplitter({ delimiter: ',', padded: false })) {
  const rows = [];
  for await (const batch of split('a.csv', chunksOf(text, size), splitter)) for (const row of batch) rows.push(row);
  return rows;
}

test('the text that is read for one long record stays in step with its length', async () => {
  let read = 0;
  const splitter = {
    line: 1,
    unfinished: 0,
    push(chunk: string) {
      this.unfinished += chunk.length;
      read += this.unfinished;
      return [];
    },
  };
  await rowsOf('x'.repeat(1_000_000), 100, splitter);
  expect(read).toBeLessThan(4_000_000);
});

test('a line that never ends is refused at the limit', async () => {
  let given = 0;
  async function* endless() {
    for (const chunk = 'x'.repeat(1 << 20); ; given += chunk.length) yield chunk;
  }
  const rows = split('a.csv', endless(), new RowSplitter({ delimiter: ',', padded: false }));
  await expect(Readable.from(rows).toArray()).rejects.toThrow('a.csv, line 1: this record runs past the limit');
  expect(given).toBeLessThanOrEqual(LIMITS.fileRecordCharacters);
});

test('rows are the same however the text is cut, broken quotes included', async () => {
  const text = 'a,"b\nx","y\nx","y"z\n1,"two\r\nlines"\n"",3\r4,"open\n5,6\n';
  const whole = await rowsOf(text, text.length);
  expect(whole.filter(({ problem }) => !problem).map(({ cells }) => cells)).toEqual([
    ['1', 'two\r\nlines'],
    ['', '3'],
    ['5', '6'],
  ]);
  for (let size = 1; size < 12; size++)
    expect((await rowsOf(text, size)).map(({ line, problem }) => [line, problem])).toEqual(
      whole.map(({ line, problem }) => [line, problem]),
    );
});

test('each of many lines that reopen a quote is a bad row', async () => {
  const rows = await rowsOf('x","y\n'.repeat(100_000), 65_536);
  expect(rows.filter(({ problem }) => problem?.includes('never closes')).length).toBe(100_000);
});

test('a JSON record is read at its limit, and refused past it', slow, async () => {
  const read = (length: number) =>
    bench.read(bench.save('a.jsonl', `{"v":0}\n${record(length)}\n{"v":2}\n`), { v: 'int' });
  expect((await read(LIMITS.fileRecordCharacters)).values).toEqual([[0], [1], [2]]);
  await expect(read(LIMITS.fileRecordCharacters + 1)).rejects.toThrow('a.jsonl, line 2: this record runs past');
});

test('a CSV row is read at its limit, and is a bad row past it', slow, async () => {
  const read = (length: number, end = '\n2,x\n') =>
    bench.read(bench.save('a.csv', `v,note\n0,x\n1,${'x'.repeat(length - 2)}${end}`), { v: 'int' }, { skipBad: true });
  expect((await read(LIMITS.csvRowCharacters)).values).toEqual([[0], [1], [2]]);
  for (const { values, skipped } of [await read(LIMITS.csvRowCharacters + 1, ''), await read(40e6, '\n')]) {
    expect(values).toEqual([[0]]);
    expect(skipped.map(({ place, reason }) => `${place}: ${reason}`)).toEqual([
      expect.stringMatching(/line 3: the row is longer/),
    ]);
  }
});

test('a pipe never cuts a long record in two', slow, async () => {
  const input = Readable.from(chunksOf(`${record(40e6)}\n`, 1 << 20)).map((text) => Buffer.from(text));
  const lengths = [];
  for await (const file of fileChunks(input, 'stdin', bench.workspace.folder))
    for await (const { text } of readJsonRecords(file)) lengths.push([text.length, file.streamLine]);
  expect(lengths).toEqual([[40e6, 1]]);
});

test('a file may nest without limit, but not in a declared column', async () => {
  const deep = '['.repeat(200_000) + ']'.repeat(200_000);
  expect((await bench.read(bench.save('a.jsonl', `{"v":1,"w":${deep}}\n`), { v: 'int' })).values).toEqual([[1]]);
  await expect(bench.read(bench.save('a.jsonl', `{"v":${deep}}\n`), { v: 'int' })).rejects.toThrow('is not a number');
});

test('millions of escapes do not overflow the stack', slow, () => {
  const [text, ...numbers] = parseJson(`["${'\\n'.repeat(1e7)}", NaN, 12345678901234567890]`);
  expect([text.length, ...numbers]).toEqual([1e7, null, '12345678901234567890']);
});

test('long cells are read or refused', async () => {
  const padding = ' '.repeat(1_000_000);
  expect(parseWrittenTime(`5 Jan 2026${padding}10:00`)?.ms).toBe(Date.UTC(2026, 0, 5, 10));
  expect(parseWrittenTime(`5 Jan${padding}x`)).toBeUndefined();
  await expect(bench.column('string[]', [`['${"\\'".repeat(300_000)}`])).rejects.toThrow('is not a list');
  await expect(bench.column('float', [`1${'\u0301\u0323'.repeat(200_000)}`])).rejects.toThrow('is not a number');
});

test('a file with too many columns is refused', async () => {
  const file = bench.save('a.csv', `v${','.repeat(LIMITS.fileColumns)}\n1${','.repeat(LIMITS.fileColumns)}\n`);
  await expect(bench.read(file, { v: 'int' })).rejects.toThrow('a.csv has more than the limit of 20000 columns');
});

import { expect, test } from 'vitest';
import { fileBench } from '../../../support/files.js';

const bench = fileBench();
const schema = { user_id: { type: 'string', isKey: true }, ts: 'timestamp' };
const warningsOf = async (name, text) => (await bench.read(bench.save(name, text), schema)).warnings;

test.each([
  ['a.csv', 'user_id,ts\na,2025-03-04\nb,20250304100000\n', /^a.csv, line 3: column "ts": 20250304100000 .* year 2611/],
  ['a.csv', 'user_id,ts\n="00501",2025-03-04\n', /^a.csv, line 2: column "user_id": .*00501.* formula/],
  ['a.jsonl', '{"user_id":"a","ts":0}\n{"userId":"b","ts":0}\n', /^a.jsonl: .* "userId" in place of "user_id"/],
])('what is probably misread earns a warning: %s %j', async (name, text, warning) => {
  expect(await warningsOf(name, text)).toEqual([expect.stringMatching(warning)]);
});

test.each([
  '{"userId":"a","ts":1741082400000}\n{"userId":"b","ts":"9999-12-31"}\n',
  '{"user_id":"a","userId":"b","ts":0}\n{"ts":0}\n',
])('%j earns none', async (text) => {
  expect(await warningsOf('a.jsonl', text)).toEqual([]);
});

test('times as Go prints them are read by their offset', async () => {
  const cells = ['2025-03-04 10:00:00 +0000 UTC', '2025-03-04 11:00:00 +0100 CET'];
  expect(await bench.column('timestamp', cells)).toEqual(Array(2).fill('2025-03-04T10:00:00.000Z'));
});

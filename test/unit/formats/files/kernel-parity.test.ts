/**
 * A value read from a file must be, bit for bit, what the kernel makes of the same value sent as JSON.
 * @module-tag slow
 */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { coerce } from '../../../../src/kernel/coerce.js';
import { parseJson } from '../../../../src/kernel/json.js';
import { COLUMN_TYPES, typeOf } from '../../../../src/kernel/types/index.js';
import { toJson } from '../../../../src/kernel/values.js';
import { fileBench } from '../../../support/files.js';

const bench = fileBench();
const sample = (arbitrary, numRuns = 400) => fc.sample(arbitrary, { seed: 11, numRuns });
const two = (max) => fc.nat(max).map((n) => String(n).padStart(2, '0'));

const numbers = [
  ...sample(fc.double({ noNaN: true, noDefaultInfinity: true })).map(String),
  ...sample(fc.stringMatching(/^-?(0|[1-9][0-9]{0,20})(\.[0-9]{1,22})?([eE][+-]?[0-9]{1,3})?$/)),
  ...sample(fc.stringMatching(/^[1-9][0-9]{8,19}$/)),
  ...['0', '1', '-0', '-0.0', '1e999', '-1e-999', '17850.0', '1.5', '9007199254740991', '9007199254740992', '20250304'],
  ...[11, 14, 17].flatMap((power) => [String(10n ** BigInt(power)), String(10n ** BigInt(power) - 1n)]),
];
const times = sample(
  fc.tuple(
    fc.constantFrom('0001', '1000', '1600', '1969', '1970', '2024', '8999', '9999'),
    ...[fc.constant('-'), two(13), fc.constant('-'), two(32), fc.constantFrom('T', ' ')],
    ...[two(24), fc.constant(':'), two(60), fc.constant(':'), two(60)],
    fc.stringMatching(/^(\.[0-9]{1,10})?$/),
    fc.constantFrom('', 'Z', '+00', '-03:30', '+14:00', '+0545', ' UTC', '+24:00'),
  ),
  1500,
).map((parts) => parts.join(''));
const words = [
  'true',
  'T',
  'no',
  'inf',
  '-Infinity',
  '0x10',
  '1_000',
  '+5',
  '.5',
  '5.',
  '1e',
  'epoch',
  'a"\\b',
  '😀',
  '٣',
];
const texts = [...numbers, ...times, ...words];

function expected(raws, { type, unit }) {
  return raws.flatMap((raw, index) => {
    try {
      return [[index, toJson(coerce(raw, type, unit), type)]];
    } catch {
      return [];
    }
  });
}

async function check(file, raws, column) {
  const { values } = await bench.read(file, { n: 'int', v: column }, { skipBad: true, decimal: '.' });
  const kept = expected(raws, column);
  expect(kept.length).toBeGreaterThan(0);
  expect(values).toEqual(kept);
}

const columns = [
  ...COLUMN_TYPES.filter((type) => typeOf(type).isScalar).map((type) => ({ type })),
  ...['days', 's', 'ns'].map((unit) => ({ type: 'timestamp', unit })),
];

test.each(columns)('CSV cells as %j', async (column) => {
  const lines = texts.map((text, n) => `${n},"${text.replaceAll('"', '""')}"\n`);
  await check(bench.save('a.csv', `n,v\n${lines.join('')}`), texts, column);
});

const asJson = (tokens) => tokens.map((token, n) => `{"n":${n},"v":${token}}`);

test.each(columns)('JSON values as %j', async (column) => {
  const others = ['true', 'null', '""', '[]', '{}', '"\\u0000"', '"\\ud83d"'];
  const lines = asJson([...numbers, ...texts.map((text) => JSON.stringify(text)), ...others]);
  await check(
    bench.save('a.jsonl', lines.join('\n')),
    lines.map((line) => parseJson(line).v),
    column,
  );
});

test.each(COLUMN_TYPES.filter((type) => typeOf(type).element))('JSON lists as %s', async (type) => {
  const item = fc.constantFrom('null', '1', '-0.0', '2.5', '"7"', '""', '"x"', '9007199254740993', 'true', '[1]');
  const lines = asJson([...sample(fc.array(item, { maxLength: 3 })).map((items) => `[${items}]`), 'null', '3']);
  await check(
    bench.save('a.jsonl', lines.join('\n')),
    lines.map((line) => parseJson(line).v),
    { type },
  );
});

test.each(columns)('Parquet doubles and integers as %j', async (column) => {
  const parquet = (values, type) =>
    bench.parquet(
      `SELECT unnest(range(${values.length})) AS n, unnest([${values.map((v) => `'${v}'`)}])::${type} AS v`,
    );
  const doubles = [...numbers.filter((text) => Math.abs(text) < 1e300), 'NaN', 'Infinity'];
  await check(await parquet(doubles, 'DOUBLE'), doubles.map(Number), column);
  const integers = numbers.filter((text) => /^-?\d{1,18}$/.test(text));
  await check(await parquet(integers, 'BIGINT'), integers.map(BigInt), column);
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { coerce } from '../../../src/kernel/coerce.js';
import { ExactSum } from '../../../src/kernel/exact-sum.js';
import { parseJson } from '../../../src/kernel/json.js';

const TEN = Date.parse('2026-01-05T10:00:00Z');

test.each([
  ['2026-01-05 10:00:00', TEN],
  ['2026-01-05T11:30+01:30', TEN],
  ['2026-01-05T10:00:00.123999Z', TEN + 123],
  [TEN / 1000, TEN],
  [TEN / 1000 + 0.123, TEN + 123],
  [TEN, TEN],
  [TEN * 1000 + 999, TEN],
  [`${TEN}999999`, TEN],
  [20260105, Date.parse('2026-01-05')],
  ['1969-12-31T23:59:59.999Z', -1],
])('%s is a time', (raw, time) => {
  expect(coerce(raw, 'timestamp')).toBe(time);
});

test.each([
  ['2026-02-30', 'timestamp', /not a time/],
  [45720.4, 'timestamp', /not a time/],
  [20261305, 'timestamp', /not a time/],
  [1.5, 'int', /not a whole number/],
  ['9007199254740993', 'int', /Declare the column a string/],
  ['0x10', 'float', /not a number/],
  [true, 'float', /not a number/],
  [{ a: 1 }, 'string', /not text/],
  ['a', 'string[]', /not a list/],
])('%s is refused as %s', (raw, type, message) => {
  expect(() => coerce(raw, type)).toThrow(message);
});

test('numbers are read as their declared type', () => {
  expect(['17850.0', '7', -0, Number.NaN, 'Infinity'].map((raw) => coerce(raw, 'int'))).toEqual([
    17850,
    7,
    0,
    null,
    null,
  ]);
  expect(coerce(12.5, 'string')).toBe('12.5');
});

test('JSON keeps the digits of a 64-bit id, and leaves text alone', () => {
  const parsed = parseJson(
    '{"id":9007199254740993,"n":1234567890123456,"s":"a:9007199254740993","f":0.12345678901234567}',
  );
  expect(parsed).toEqual({
    id: '9007199254740993',
    n: 1234567890123456,
    s: 'a:9007199254740993',
    f: 0.12345678901234566,
  });
});

const sumOf = (values: number[]) => {
  const sum = new ExactSum();
  for (const value of values) sum.add(value);
  return sum;
};
const double = fc.oneof(
  fc.double({ noNaN: true, noDefaultInfinity: true }),
  fc.double({ min: -1e6, max: 1e6, noNaN: true }),
);

test('a sum of two rounds as the hardware does, whatever was added and taken away', () => {
  const property = fc.property(double, double, fc.array(double), (a, b, noise) => {
    expect(sumOf([a, ...noise, b, ...noise.map((value) => -value)]).round()).toBe(a + b + 0);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test('a tie is broken by what lies below it', () => {
  expect([1e-16, -1e-16, 0].map((tiny) => sumOf([1e16, 1, tiny]).round())).toEqual([1e16 + 2, 1e16, 1e16]);
});

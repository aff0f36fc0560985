import { readFileSync } from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { buildCatalog } from '../../../../src/definitions/catalog/catalog.js';
import { decodeChanges } from '../../../../src/formats/debezium/decode.js';
import { cdcSource } from '../../../../src/index.js';
import { HeadwaterError } from '../../../../src/kernel/errors.js';
import { parseJson } from '../../../../src/kernel/json.js';
import { minute, pg } from '../../../support/changes.js';
import { sharedData } from '../../../support/shared-data.js';

const plan = (schema, options = {}) =>
  buildCatalog({
    rows: cdcSource({ name: 'rows', primaryKey: [Object.keys(schema)[0]], schema, ...options }),
  }).sources.get('rows');

/** The value that a column `v` gets from a field, with the field's schema or without. */
function read(column, raw, field?: object) {
  const payload = pg(0, 'c', null, { id: 1, v: raw });
  const schema = { type: 'struct', fields: [{ field: 'after', type: 'struct', fields: [{ field: 'v', ...field }] }] };
  return decodeChanges(plan({ id: 'int', v: column }), field ? { schema, payload } : payload)[0].after[1];
}

const decimal = (scale: number) => ({
  type: 'bytes',
  name: 'org.apache.kafka.connect.data.Decimal',
  parameters: { scale: `${scale}` },
});
const time = (name: string) => ({ name: `io.debezium.time.${name}` });
const utc = (text: string) => Date.parse(`${text}Z`);
const TOAST = '__debezium_unavailable_value';

describe('values', () => {
  test.each([
    ['float', 'BNI=', decimal(2), 12.34],
    ['float', '/w==', decimal(2), -0.01],
    ['float', '1234', decimal(0), -2_658_824],
    ['float', 12.5, decimal(2), 12.5],
    ['int', 'BNI=', decimal(-2), 123_400],
    ['int', 'JxA=', decimal(2), 100],
    ['string', 'AP//////////', decimal(0), '18446744073709551615'],
    ['string', '18446744073709551615', decimal(0), '18446744073709551615'],
    ['string', 'BNI=', { type: 'bytes' }, 'BNI='],
    ['float[]', ['BNI=', '/w=='], { type: 'array', items: decimal(1) }, [123.4, -0.1]],
    ['float', { scale: 3, value: 'BNI=' }, undefined, 1.234],
    ['float', '12.34', undefined, 12.34],
    ['float', '1234', undefined, 1234],
    ['float', 'NAN', undefined, null],
    [{ type: 'float', scale: 2 }, 'BNI=', undefined, 12.34],
    [{ type: 'float', scale: 2 }, '12.34', undefined, 12.34],
    [{ type: 'float', scale: 2 }, 'BNI=', decimal(3), 1.234],
    [{ type: 'float', scale: 2 }, '1234', { type: 'string' }, 1234],
    ['timestamp', 18_460, time('Date'), utc('2020-07-17T00:00')],
    ['timestamp', -1, { name: 'org.apache.kafka.connect.data.Date' }, utc('1969-12-31T00:00')],
    ['timestamp', 5000, time('Timestamp'), 5000],
    ['timestamp', -1, time('MicroTimestamp'), -1],
    ['timestamp', '1595008822123999999', time('NanoTimestamp'), 1_595_008_822_123],
    ['timestamp', '2020-07-17T20:00:22.123456+02:00', time('ZonedTimestamp'), utc('2020-07-17T18:00:22.123')],
    ['timestamp', '2020-07-17Z', time('IsoDate'), utc('2020-07-17T00:00')],
    ['timestamp', 2021, time('Year'), utc('2021-01-01T00:00')],
    ['timestamp', '9223372036825200000', time('MicroTimestamp'), null],
    ['timestamp', '-infinity', time('ZonedTimestamp'), null],
    ['timestamp', 1_595_008_822_123_456, undefined, 1_595_008_822_123],
    [{ type: 'timestamp', unit: 'days' }, 18_460, undefined, utc('2020-07-17T00:00')],
    [{ type: 'timestamp', unit: 'days' }, 5000, time('Timestamp'), 5000],
    ['string', 18_460, time('Date'), '2020-07-17'],
    ['string', 40_271_000_010, time('MicroTime'), '11:11:11.00001'],
    ['string', 36_000_000, time('Time'), '10:00:00'],
    ['int', 36_000_000, time('Time'), 36_000_000],
    ['int', 'AQI=', { name: 'io.debezium.data.Bits' }, 513],
    [{ type: 'string', path: 'v.tier' }, '{"tier":"gold"}', undefined, 'gold'],
    [{ type: 'float', path: 'v.x' }, { x: 1.5 }, undefined, 1.5],
    [{ type: 'float', path: 'v.x' }, null, undefined, null],
    ['string', TOAST, undefined, undefined],
    ['string', btoa(TOAST), { type: 'bytes' }, undefined],
    ['float', TOAST, undefined, undefined],
    ['string[]', [TOAST], undefined, undefined],
    ['int[]', [...Buffer.from(TOAST)], undefined, undefined],
    [{ type: 'string', path: 'v.tier' }, TOAST, undefined, undefined],
  ])('%j from %j and %j is %j', (column, raw, field, expected) => {
    expect(read(column, raw, field)).toEqual(expected);
  });

  test.each([
    ['float', 'BNI=', undefined, /column "v": "BNI=".*decimal.handling.mode=string.*scale: 2/],
    ['float', { scale: 1e9, value: 'BNI=' }, undefined, /too large for a decimal scale/],
    ['int', 'BNI=', decimal(2), /not a whole number/],
    ['timestamp', 18_460, undefined, /schemas.enable=true.*unit: 'days'/],
    ['timestamp', -365, undefined, /unit: 'days'/],
    ['timestamp', 64_822_000_000, time('MicroTime'), /no date/],
  ])('%j from %j and %j is refused', (column, raw, field, message) => {
    expect(() => read(column, raw, field)).toThrow(message);
  });

  test('a decimal keeps every digit', () => {
    fc.assert(
      fc.property(fc.bigInt(-(2n ** 127n), 2n ** 127n - 1n), fc.integer({ min: 1, max: 45 }), (unscaled, scale) => {
        const base64 = Buffer.from(BigInt.asUintN(128, unscaled).toString(16).padStart(32, '0'), 'hex').toString(
          'base64',
        );
        const [whole, fraction] = read('string', base64, decimal(scale)).split('.');
        expect([BigInt(whole + fraction), fraction.length]).toEqual([unscaled, scale]);
      }),
      { seed: 1 },
    );
  });
});

describe('messages', () => {
  const source = plan({ id: 'int', customer: 'int', status: 'string' });
  const row = { id: 1, customer: 7, status: 'paid' };
  const decode = (message) => decodeChanges(source, message);

  test.each([
    ['a tombstone', null],
    ['a wrapped tombstone', { schema: null, payload: null }],
    ['a heartbeat', { payload: { ts_ms: 1 } }],
    ['a transaction', { status: 'END', id: '5:1', event_count: 2 }],
    ['a schema change', { source: {}, ddl: 'ALTER TABLE' }],
    ['a logical message', { op: 'm', source: {}, message: {} }],
    ["DMS's control record", { control: {}, metadata: { 'record-type': 'control' } }],
  ])('%s changes no row', (_, message) => expect(decode(message)).toEqual([]));

  test.each([
    [pg(0, 't', null, null), /truncate.*skipped.operations=t/],
    [pg(0, 'd', null, null), /names no row.*REPLICA IDENTITY/],
    [pg(0, 'c', null, { customer: 1 }), /has no "id".*primaryKey/],
    [pg(0, 'x', null, row), /"x" is not an operation/],
    [pg(0, 'c', null, { id: 1, email: 'a' }, { table: 'users' }), /"shop.public.users" has none of the columns/],
    [row, /not a change.*handling.mode=rewrite/],
    [{ ...row, __op: 'c' }, /delete would never arrive.*handling.mode=rewrite/],
    [7, /not a change/],
  ])('%j is refused', (message, reason) => expect(() => decode(message)).toThrow(reason));

  test('a flattened row, and a record from DMS, read as their envelope does', () => {
    const expected = { op: 'u', key: [1], after: [1, 7, 'paid'], time: minute(1) };
    const flat = { ...row, payload: 'a column', __deleted: 'false', __op: 'u', __lsn: 5, __source_ts_ms: minute(1) };
    expect(decode(flat)).toMatchObject([{ ...expected, position: { place: { lsn: '5' } } }]);
    expect(decode({ schema: {}, payload: { ...flat, __deleted: 'true', __op: undefined } })).toMatchObject([
      { op: 'd', key: [1] },
    ]);
    const metadata = { 'record-type': 'data', operation: 'update', timestamp: '2026-01-05T09:01:00.000123Z' };
    expect(decode({ data: row, metadata })).toMatchObject([expected]);
  });

  test("Postgres's invented values are not taken for an old row, but MySQL's zeros are real", () => {
    const before = { id: 1, customer: 0, status: '', made: '1970-01-01T00:00:00.000000Z', total: 'AA==' };
    expect(decode(pg(0, 'd', before, null))[0].before).toEqual([1, null, null]);
    expect(decode(pg(0, 'd', { ...before, status: 'paid' }, null))[0].before).toEqual([1, 0, 'paid']);
    expect(decode({ op: 'd', before, source: { file: 'bin.1', pos: 4 } })[0].before).toEqual([1, 0, '']);
    const schema = { fields: [{ field: 'before', fields: [{ field: 'status', default: 'new' }] }] };
    expect(decode({ schema, payload: pg(0, 'd', { ...before, status: 'new' }, null) })[0].before).toEqual([
      1,
      null,
      null,
    ]);
  });

  test('an old value that cannot be read does not stop a delete', () => {
    expect(decode(pg(0, 'd', { ...row, customer: 'BNI=' }, null))).toMatchObject([
      { key: [1], before: [1, null, 'paid'] },
    ]);
  });

  test('a source that names its table passes over the others, truncates included', () => {
    const named = plan({ id: 'int' }, { table: 'public.orders' });
    const count = (op, origin) => decodeChanges(named, pg(0, op, null, row, origin)).length;
    expect([count('c', {}), count('c', { schema: 'xpublic' }), count('t', { table: 'users' })]).toEqual([1, 0, 0]);
    expect(() => plan({ id: 'int' }, { table: [] })).toThrow(/table must name a table/);
  });

  test('any JSON gives changes or a reason, and is left as it was', () => {
    const wide = plan({ id: 'int', v: 'float', t: 'timestamp', l: 'int[]', p: { type: 'string', path: 'j.a' } });
    const any = fc.oneof(
      fc.jsonValue({ maxDepth: 2 }),
      fc.constantFrom('BNI=', TOAST, 1, { toString: 1 }, [{ toString: 1 }]),
    );
    const some = (fields) => fc.oneof(any, { weight: 6, arbitrary: fc.record(fields, { requiredKeys: [] }) });
    const image = some({ id: fc.constant(1), v: any, t: any, l: any, j: any, __deleted: any });
    const origin = some({
      lsn: any,
      sequence: any,
      file: any,
      pos: any,
      ts_ms: any,
      snapshot: any,
      table: any,
      db: any,
    });
    const field = fc
      .constantFrom('v', 't')
      .map((name) => ({ field: name, ...decimal(1), parameters: { scale: { toString: 1 } } }));
    const payload = fc.record({
      op: fc.constantFrom('c', 'u', 'd', 'r'),
      before: image,
      after: image,
      source: origin,
      ts_ms: any,
    });
    const schema = fc.oneof(
      any,
      field.map((each) => ({ fields: [{ field: 'after', fields: [null, each] }] })),
    );
    fc.assert(
      fc.property(fc.oneof(image, fc.record({ schema, payload })), (message) => {
        const text = JSON.stringify(message);
        try {
          decodeChanges(wide, message);
        } catch (error) {
          if (!(error instanceof HeadwaterError)) throw error;
        }
        expect(JSON.stringify(message)).toBe(text);
      }),
      { seed: 2, numRuns: 3000 },
    );
  });
});

const captures = sharedData('debezium');
describe.skipIf(!captures)('real captures', () => {
  const text = (name: string) => readFileSync(path.join(captures, name), 'utf8');

  test.each(['exclude', 'exclude-with-numeric-decimal', 'include'])("MySQL's types, schema-%s", (form) => {
    const scale = (digits: number) => (form === 'exclude' ? { scale: digits } : {});
    const source = plan({
      id: { type: 'int', ...scale(0) },
      big_un_c: { type: 'string', ...scale(0) },
      decimal_c: { type: 'float', ...scale(4) },
      numeric_c: { type: 'int', ...scale(0) },
      big_decimal_c: { type: 'float', ...scale(1) },
      date_c: { type: 'timestamp', ...(form !== 'include' && { unit: 'days' }) },
      datetime3_c: 'timestamp',
      datetime6_c: 'timestamp',
      boolean_c: 'bool',
    });
    const messages = Object.values(parseJson(text(`flink-cdc-types/debezium-data-schema-${form}.json`)));
    const [day, instant] = [utc('2020-07-17T00:00'), utc('2020-07-17T18:00:22.123')];
    const after = [1, '18446744073709551615', 123.4567, 346, 34_567_892.1, day, instant, instant, true];
    expect(messages.flatMap((message) => decodeChanges(source, message))).toMatchObject([
      { op: 'r', after },
      { op: 'u', after },
    ]);
  });

  test("Postgres's types", () => {
    const [times, numbers] = text('risingwave/postgres-types.jsonl').trim().split('\n').map(parseJson);
    const after = (schema, message) => decodeChanges(plan({ o_key: 'int', ...schema }), message)[0].after.slice(1);
    expect(
      after({ o_timestamp_0: 'timestamp', o_timestamp_6: 'timestamp', o_timestampz_6: 'timestamp' }, times),
    ).toEqual(['11:11:11', '11:11:11.123', '03:11:11.123'].map((clock) => utc(`2011-11-11T${clock}`)));
    expect(after({ o_numeric: 'float', o_bigint: 'string' }, numbers)).toEqual([123_456.789, '9223372036854775807']);
    expect(() => after({ o_bigint: 'int' }, numbers)).toThrow(/Declare the column a string/);
  });
});

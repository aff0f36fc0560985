import { describe, expect, test } from 'vitest';
import { fileBench } from '../../../support/files.js';

const bench = fileBench();
const { column } = bench;

describe('missing values', () => {
  const marks = ['NA', 'N/A', 'NULL', 'NaN', '\\N'];

  test.each(['int', 'float', 'bool', 'timestamp', 'int[]'])('are null in a column of %s', async (type) => {
    expect(await column(type, [...marks, '', ' '])).toEqual(Array(7).fill(null));
  });

  test('stay text in a string column, where only an empty cell is null', async () => {
    expect(await column('string', [...marks, ''])).toEqual([...marks, null]);
  });
});

describe('numbers', () => {
  test.each([
    [',', ['1,250.50', '1,250', '1e3', ' 7 ', '−3', '12,34,567'], [1250.5, 1250, 1000, 7, -3, 1234567]],
    [',', ['(3.25)', '3.25-', '１２．５'], [-3.25, -3.25, 12.5]],
    [',', ['1,250', '0.5'], [1250, 0.5]],
    [',', ['1.250', '2'], [1.25, 2]],
    [',', ['1.250', '2,5'], [1250, 2.5]],
    [';', ['1250,5', '1,250', '1.250', '1.250,75', '1 250,5'], [1250.5, 1.25, 1250, 1250.75, 1250.5]],
    [';', ['1.250', '2.5', "1'250.5"], [1.25, 2.5, 1250.5]],
    [';', ['0,125'], [0.125]],
  ])('with "%s" between cells, %j', async (delimiter, cells, expected) => {
    expect(await column('float', cells, {}, delimiter)).toEqual(expected);
  });

  test('1,250 with nothing else to go by is asked about', async () => {
    const question = /line 3: column "v": "1,250" may be 1250 or 1.25.*--decimal/;
    await expect(column('float', ['7', '1,250'])).rejects.toThrow(question);
    await expect(column('float', ['7', '1,250'], { skipBad: true })).rejects.toThrow(question);
    await expect(column('int', ['1.000'], {}, ';')).rejects.toThrow('--decimal');
    expect(await column('float', ['1,250'], { decimal: '.' })).toEqual([1250]);
    expect(await column('float', ['1,250', '1.250'], { decimal: ',' })).toEqual([1.25, 1250]);
  });

  test('another column can settle the mark', async () => {
    const file = bench.save('a.csv', 'a;b\n1.250;2,5\n');
    expect((await bench.read(file, { a: 'int', b: 'float' })).values).toEqual([[1250, 2.5]]);
  });

  test('a column with both marks is refused', async () => {
    await expect(column('float', ['1.5', '2.5', '3,5'])).rejects.toThrow(/line 4.*"3,5".*--decimal/);
  });

  test('an int is whole and safe', async () => {
    expect(await column('int', ['17850.0', '1e3', '9007199254740991'])).toEqual([17850, 1000, 2 ** 53 - 1]);
    await expect(column('int', ['1.5'])).rejects.toThrow('not a whole number');
    await expect(column('int', ['9007199254740993'])).rejects.toThrow('Declare the column a string');
  });

  test('bools', async () => {
    const cells = ['TRUE', 't', '1', 'Yes', '1.0', 'FALSE', 'f', '0', 'n'];
    expect(await column('bool', cells)).toEqual([...Array(5).fill(true), ...Array(4).fill(false)]);
  });

  test('string keys keep their digits', async () => {
    const ids = ['00501', '9007199254740993', '123456789012345678901234567890'];
    expect(await column('string', ids)).toEqual(ids);
    const file = bench.save('a.jsonl', `{"v":"00501"}\n{"v":${ids[1]}}\n{"v":${ids[2]}}\n`);
    expect((await bench.read(file, { v: 'string' })).values.flat()).toEqual(ids);
  });

  test('lists in cells', async () => {
    expect(await column('string[]', ['["a", null]', `['it\\'s', None, "b"]`, '[]'])).toEqual([
      ['a'],
      ["it's", 'b'],
      [],
    ]);
    await expect(column('int[]', ['1;2'])).rejects.toThrow('is not a list');
  });
});

describe('times', () => {
  const ten = '2025-03-04T10:00:00.000Z';

  test('in their usual spellings', async () => {
    const cells = [
      ...['2025-03-04T10:00:00Z', '2025-03-04 10:00:00', '2025-03-04T11:00:00+01:00', '2025-03-04 10:00:00.0009+00'],
      ...['2025/03/04 10:00', '2025.03.04 10:00', '2025-03-04 10:00:00 UTC', '2025-03-04 05:00:00 -0500'],
      ...['4 Mar 2025 10:00', 'March 4, 2025 10:00 AM', '04-MAR-25 10:00', 'Mar 4th, 2025 at 10:00am'],
      ...['Tue, 04 Mar 2025 10:00:00 GMT', 'Tue Mar 4 10:00:00 UTC 2025', '04/Mar/2025:11:00:00 +0100'],
      ...['Tue Mar 04 2025 11:00:00 GMT+0100 (Central European Time)', '20250304T100000Z'],
      ...['1741082400', '1741082400.0', '1741082400000', '1741082400000000', '1741082400000000999'],
    ];
    expect(await column('timestamp', cells)).toEqual(cells.map(() => ten));
    const midnights = ['20250304', '2025-03-04', '4 March 2025', '2025-03-04 12:00 AM'];
    expect(await column('timestamp', midnights)).toEqual(Array(4).fill('2025-03-04T00:00:00.000Z'));
  });

  test.each(['2025-02-30', '2025-03-04 25:00', '4 Foo 2025', '2025-03-04 10:00 EST', 'today', '2025'])(
    '%s is refused',
    (cell) => expect(column('timestamp', [cell])).rejects.toThrow('is not a time'),
  );

  test('--timezone places local times, across clock changes, and leaves others alone', async () => {
    const cells = {
      '2025-03-09 01:59:00': '2025-03-09T06:59:00.000Z',
      '2025-03-09 02:30:00': '2025-03-09T07:30:00.000Z',
      '2025-03-09 03:00:00': '2025-03-09T07:00:00.000Z',
      '2025-11-02 01:30:00': '2025-11-02T05:30:00.000Z',
      '2025-11-02 02:00:00': '2025-11-02T07:00:00.000Z',
      '20250701': '2025-07-01T04:00:00.000Z',
      '2025-03-04T10:00:00Z': ten,
      '2025-03-04 10:00 UTC': ten,
      '1741082400': ten,
    };
    const file = bench.save('a.csv', `v\n${Object.keys(cells).join('\n')}`);
    const result = await bench.read(file, { v: 'timestamp' }, { timezone: 'America/New_York' });
    expect(result.values.flat()).toEqual(Object.values(cells));
    expect(result.warnings).toEqual([expect.stringContaining('clocks in America/New_York changed')]);
    expect(await column('timestamp', ['2025-03-04 15:30'], { timezone: '+05:30' })).toEqual([ten]);
    await expect(column('timestamp', [ten], { timezone: 'Mars/Base' })).rejects.toThrow('is not a time zone');
  });

  const days = async (...args) => (await column('timestamp', ...args)).map((time) => time.slice(0, 10));

  test('the whole column settles the order of day and month', async () => {
    expect(await days(['03/04/2025', '13/04/2025'])).toEqual(['2025-04-03', '2025-04-13']);
    expect(await days(['03/04/2025', '4/13/2025 1:00 PM'])).toEqual(['2025-03-04', '2025-04-13']);
    expect(await days(['04.03.2025', '25.03.2025'])).toEqual(['2025-03-04', '2025-03-25']);
    expect(await days(['12/1/10 8:26', '12/25/10 9:00'])).toEqual(['2010-12-01', '2010-12-25']);
    expect(await days(['03/03/2025'])).toEqual(['2025-03-03']);
  });

  test('a column runs through all the files', async () => {
    const files = [bench.save('a.csv', 'v\n03/04/2025\n'), bench.save('b.jsonl', '{"v":"13/04/2025"}')];
    expect((await bench.read(files, { v: 'timestamp' })).values[0]).toEqual(['2025-04-03T00:00:00.000Z']);
  });

  test('an order that stays open is asked about, and rows never differ in it', async () => {
    await expect(days(['03/04/2025'])).rejects.toThrow(/line 2.*"03\/04\/2025".*--date-order dmy \(2025-04-03\) or/);
    await expect(days(['04.03.2025'])).rejects.toThrow('--date-order');
    await expect(days(['13/04/2025', '04/13/2025'])).rejects.toThrow('--date-order');
    await expect(days(['13/04/2025', '14/04/2025', '04/13/2025'])).rejects.toThrow(/line 4.*--date-order/);
    expect(await days(['03/04/2025'], { dateOrder: 'mdy' })).toEqual(['2025-03-04']);
  });

  test('spreadsheet day numbers are never 1970', async () => {
    await expect(days(['45720.4'])).rejects.toThrow("spreadsheet's day number");
    for (const file of [bench.save('a.jsonl', '{"v":45720}'), await bench.parquet('SELECT 45720.4::DOUBLE AS v')]) {
      await expect(bench.read(file, { v: 'timestamp' })).rejects.toThrow("spreadsheet's day number");
    }
  });
});

describe('nested records', () => {
  const schema = { 'user.id': 'string', city: { type: 'string', path: ['user', 'home', 'city'] } };
  const expected = [
    ['9007199254740993', 'Oslo'],
    [null, null],
  ];

  test('a path reads JSON, a Parquet struct, JSON in a cell and a flattened header', async () => {
    const user = '{"id":9007199254740993,"home":{"city":"Oslo"}}';
    const files = [
      bench.save('a.jsonl', `{"user":${user}}\n{"user":null}\n`),
      await bench.parquet(`FROM (VALUES ({id: 9007199254740993, home: {city: 'Oslo'}}), (NULL)) AS t("user")`),
      bench.save('a.csv', `n,user\n1,"${user.replaceAll('"', '""')}"\n2,\n`),
      bench.save('a.csv', 'n,user.id,user.home.city\n1,9007199254740993,Oslo\n2,,\n'),
    ];
    for (const file of files) expect((await bench.read(file, schema)).values).toEqual(expected);
  });

  test('a path that no record has is a missing column', async () => {
    const file = bench.save('a.jsonl', '{"user":{"uid":1}}\n{"user":null}\n');
    await expect(bench.read(file, { 'user.id': 'string' })).rejects.toThrow('has no column "user.id"');
  });

  test('a null clears a column, and leaving it out does not', async () => {
    const file = bench.save('a.jsonl', '{"a":1,"u":{"b":2}}\n{"a":null,"u":{}}\n{"u":null}\n{"a":"NA"}\n');
    const { relation } = await bench.read(file, { a: 'int', 'u.b': 'int' }, {}, { trackCleared: true });
    const cleared = await bench.workspace.rows(`SELECT _hw_cleared FROM ${relation} ORDER BY _hw_row`);
    expect(cleared.map(([names]) => names)).toEqual([[], ['a'], ['u.b'], ['a']]);
  });
});

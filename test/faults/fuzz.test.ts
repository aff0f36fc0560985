/** Whatever comes in, a parser gives a value or a HeadwaterError. Any other failure would stall a shard, or be a 500. */
import { describe, expect, test } from 'vitest';
import { createRouter } from '../../src/apps/http/router.js';
import { feastRoutes } from '../../src/apps/http/routes/feast.js';
import { featureRoutes } from '../../src/apps/http/routes/features.js';
import { writeRoutes } from '../../src/apps/http/routes/writes.js';
import { readJsonRecords } from '../../src/formats/files/json-records.js';
import { RowSplitter } from '../../src/formats/files/readers/csv-rows.js';
import { parseWrittenTime } from '../../src/formats/files/values/dates.js';
import { plainNumber } from '../../src/formats/files/values/numbers.js';
import { HeadwaterError } from '../../src/kernel/errors.js';
import { parseJson } from '../../src/kernel/json.js';
import { decodeHead, decodeOutline, encodeHead } from '../../src/kernel/online/codec.js';
import { shapeOf } from '../../src/kernel/online/shape.js';
import { MAX_TIME, MIN_TIME, parseDuration, toTime } from '../../src/kernel/time.js';
import { ingestStream } from '../../src/pipeline/ingest/stream.js';
import { memoryStore, TINY_PAGES } from '../support/memory-store.js';
import { iso, project } from '../support/project.js';
import { type Random, seeded } from '../support/random.js';
import { KEYS, randomFeatureFile, TICK_MS, traffic } from '../support/scenario.js';

const SEEDS = Array.from({ length: Number(process.env.FUZZ_SEEDS ?? 4) }, (_, seed) => seed);
const SOURCES = ['events', 'rows', 'table'];
const ASKED = [...new Set(KEYS)].map((k) => ({ k }));

const ODD_VALUES = String.raw`null true "" " " 0 -0 -1 1e308 1e999 5e-324 0.5 9007199254740993 253402300799999
  "0001-01-01" "9999-12-31T23:59:59.999Z" "NaN" "\ud800" "\u0000" "__proto__" "d" "t" "AQ==" "[" "[null,1]" "[\"x\"]"
  [] [null] [[1]] ["a",1] {} {"toString":1,"valueOf":1} {"__proto__":{"k":"a"}} {"scale":-9999999,"value":"AQ=="}
  {"scale":1e9,"value":"/w=="} {"fields":[null,{"field":"after","fields":7}]}`.match(/" "|\S+/g);
const ODD_NAMES = ['payload', 'schema', '__deleted', '__op', 'metadata', 'file', 'pos', 'snapshot', '__proto__'];

/** JSON text of a sound value, with some of its parts swapped for odd ones. */
function warped(random: Random, value, chance = 0.04): string {
  if (random.chance(chance)) return random.pick(ODD_VALUES);
  if (Array.isArray(value)) return `[${value.map((item) => warped(random, item, chance))}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value ?? null);
  const fields = Object.entries(value).map(([name, field]) => `"${name}":${warped(random, field, chance)}`);
  if (random.chance(0.1)) fields.push(`"${random.pick(ODD_NAMES)}":${random.pick(ODD_VALUES)}`);
  return `{${fields}}`;
}

const FIELDS = [
  { field: 'v', type: 'bytes', name: 'org.apache.kafka.connect.data.Decimal', parameters: { scale: '2' } },
  { field: 'n', type: 'struct', name: 'io.debezium.data.VariableScaleDecimal' },
  { field: 's', type: 'int64', name: 'io.debezium.time.MicroTime' },
  { field: 'seen', type: 'int32', name: 'io.debezium.time.Date' },
];

/** One change as Debezium with and without schemas, MySQL, the flattening transform and DMS would send it. */
function formsOf(change) {
  const row = change.after ?? change.before;
  const after = { ...row, v: 'AQ==', n: { scale: 0, value: 'Ag==' }, s: 5000, seen: 20_000 };
  const metadata = { 'record-type': 'data', operation: 'update', timestamp: iso(change.ts_ms), 'table-name': 'rows' };
  return [
    change,
    { schema: { fields: [{ field: 'after', fields: FIELDS }] }, payload: { ...change, after } },
    { ...change, source: { file: 'bin.000001', pos: change.source.lsn, row: 0, snapshot: 'false', table: 'rows' } },
    { ...row, __op: change.op, __deleted: 'false', __lsn: change.source.lsn, __source_ts_ms: change.ts_ms },
    { data: row, metadata },
  ];
}

function damaged(random: Random, sound: Uint8Array | string): Buffer {
  const bytes = [...Buffer.from(sound)];
  for (let edits = random.int(1, 3); edits > 0; edits--) {
    const byte = () => random.pick([random.int(0, 255), random.pick(bytes), 0, 255, 10, 34]);
    bytes.splice(
      random.int(0, bytes.length),
      random.pick([0, 1, 1, 1, 999]),
      ...Array.from({ length: random.int(0, 2) }, byte),
    );
  }
  return Buffer.from(bytes);
}

/** Undefined for a refusal. */
async function orRefusal(attempt: () => unknown) {
  try {
    return await attempt();
  } catch (error) {
    if (!(error instanceof HeadwaterError)) throw error;
  }
}

describe.each(SEEDS)('seed %i', (seed) => {
  async function setUp() {
    const random = seeded(seed);
    const p = await project(randomFeatureFile(random), memoryStore({ pageSizes: TINY_PAGES }));
    return { ...p, random, make: traffic(random) };
  }

  test('no message stalls a stream, and both paths agree on whatever was taken in', async () => {
    const { store, random, make, get, trainingSet } = await setUp();
    const totals = { records: 0, rejected: 0 };
    for (let batch = 0; batch < 15; batch++, store.clock.time += TICK_MS) {
      const source = SOURCES[batch % 3];
      const messages = Array.from({ length: 100 }, (_, index) => {
        const made = make[source](store.clock.time);
        const text = warped(random, source === 'rows' ? random.pick(formsOf(made)) : made);
        const data = random.chance(0.15) ? damaged(random, text) : Buffer.from(text);
        return { position: String(1e6 + batch * 100 + index), arrivedAt: store.clock.time, data };
      });
      const report = await ingestStream(store, { source, log: 'shard', messages });
      for (const name of ['records', 'rejected']) totals[name] += report[name].length;
    }
    expect(Math.min(totals.records, totals.rejected)).toBeGreaterThan(200);
    const labels = ASKED.map((row) => ({ ...row, at: iso(store.clock.time) }));
    expect(await trainingSet('all', labels)).toEqual(await get('all', ...labels));
  });

  test('no request is a server error', async () => {
    const { store, random, make, send } = await setUp();
    const app = createRouter(featureRoutes(store), feastRoutes(store), writeRoutes(store, send));
    const now = store.clock.time;
    const bodies = {
      '/v1/features/all': () => ({ rows: [{ k: 'a', table_list: ['a'], table_seen: now }] }),
      '/get-online-features': () => ({ features: ['byKey:f0'], entities: { k: ['a'] }, full_feature_names: true }),
      '/v1/sources/events/events': () => [make.events(now)],
      '/v1/sources/rows/events': () => make.rows(now),
      '/v1/tables/table/rows': () => [make.table(now)],
    };
    const statuses = new Set();
    for (let count = 0; count < 300; count++) {
      const [route, bodyOf] = random.pick(Object.entries(bodies));
      const text = warped(random, bodyOf(), 0.15);
      const body = random.chance(0.2) ? damaged(random, text) : text;
      const query = `${damaged(random, 'all')}?${damaged(random, 'k=a&table_list=["a"]&table_n=%37')}`;
      for (const { status } of [
        await app.request(route, { method: 'POST', body }),
        await app.request(`/v1/features/${query}`),
      ]) {
        expect(status, `${route} ${body}, or ${query}`).toBeLessThan(500);
        statuses.add(status);
      }
    }
    expect([...statuses]).toEqual(expect.arrayContaining([200, 400, 404]));
  });

  test('a damaged online item is refused or read, and a sound one is stored as it was read', async () => {
    const { store, random, make, send, get } = await setUp();
    for (let batch = 0; batch < 15; batch++, store.clock.time += TICK_MS)
      await send(
        SOURCES[batch % 3],
        Array.from({ length: 12 }, () => make[SOURCES[batch % 3]](store.clock.time)),
      );
    const { views } = (await store.registry.current()).serving.loaded.catalog;
    const items = [...store.online.items.values()].filter(
      ({ key, expiresAt = Infinity }) => key.startsWith('state/') && expiresAt > store.clock.time + 3_000_000,
    );
    for (const { key, data } of items.filter((item) => item.key.endsWith(']'))) {
      const shape = shapeOf(views.get(key.split('/')[1]));
      const again = encodeHead(shape, decodeHead(shape, data));
      expect(decodeHead(shape, again)).toEqual(decodeHead(shape, data));
      if (decodeOutline(data).runs === 1) expect(again).toEqual(data);
      for (let length = 0; length < data.length; length++)
        expect(() => decodeHead(shape, data.subarray(0, length))).toThrow(/damaged/);
    }
    let refusals = 0;
    for (let count = 0; count < 300; count++) {
      const item = random.pick(items);
      store.online.items.set(item.key, { ...item, data: damaged(random, item.data) });
      if (!(await orRefusal(() => get('all', ...ASKED)))) refusals++;
      store.online.items.set(item.key, item);
    }
    expect(refusals).toBeGreaterThan(0);
  });

  test('times, durations and numbers are read within range, or not at all', async () => {
    const random = seeded(seed);
    const sound = [
      '2026-01-05T10:00:00.123+05:30',
      '1767607200123456789',
      '20260105',
      'Mon, 5 Jan 2026 1:02 PM',
      '31/12/69 23:59',
      '1.5h',
      "(1'250.50)",
      '[12345678901234567890,"1"]',
    ];
    for (let count = 0; count < 5000; count++) {
      const text = damaged(random, random.pick(sound)).toString();
      const isTime = (ms = 0) => Number.isInteger(ms) && ms >= MIN_TIME && ms <= MAX_TIME;
      const times = [toTime(text), toTime(Number(text)), parseWrittenTime(text, 'dmy')?.ms, parseDuration(text)];
      const numbers = [plainNumber(text, '.'), plainNumber(text, ',')];
      if (!times.every((ms) => isTime(ms)) || numbers.some((plain) => Number.isNaN(Number(plain ?? 0))))
        expect.fail(text);
      await orRefusal(() => parseJson(text));
    }
  });

  test('splitting a damaged file loses none of its text', async () => {
    const { random, write } = await setUp();
    const digits = (text: string) => text.replaceAll(/\D/g, '');
    for (let count = 0; count < 100; count++) {
      const csv = damaged(random, '1,2\r\n"3,""4",5\n"6\n7",8\n').toString();
      const splitter = new RowSplitter({ delimiter: ',', padded: random.chance(0.3) });
      const cut = random.int(0, csv.length);
      const rows = [...splitter.push(csv.slice(0, cut), false), ...splitter.push(csv.slice(cut), true)];
      expect(digits(rows.map(({ text }) => text).join(''))).toBe(digits(csv));

      const json = damaged(random, random.pick(['[{"1":"2}"},\n3,{"4":[5]}]', '{"1":"\\"2"}\n{"3":{}}\n'])).toString();
      await orRefusal(async () => {
        let read = '';
        for await (const { text } of readJsonRecords(write(json, 'json'))) read += text;
        expect(digits(read), JSON.stringify(json)).toBe(digits(json));
      });
    }
  });
});

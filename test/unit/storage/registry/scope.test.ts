import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { tracerOf } from '../../../../src/extensions/models/trace.js';
import { loadDefinitions, viewFingerprint } from '../../../../src/storage/registry/definitions.js';
import { digest } from '../../../../src/storage/support/digest.js';
import { definitionsOf, project, tempFolder } from '../../../support/project.js';

afterEach(() => vi.unstubAllEnvs());

const file = ({ before = '', min = '0', rate = '1', factor = '1' }) => `${before}
const RATE = ${rate}, FACTOR = ${factor};
export const s = hw.eventSource({ name: 's', schema: { x: 'float', ts: 'timestamp' }, timestamp: 'ts',
  computed: { c: { type: 'float', value: (e) => (e.x ?? 0) * RATE } } });
export const v = hw.featureView({ name: 'v', source: s, keys: [],
  features: { n: hw.count({ window: hw.lifetime(), where: { x: { gt: ${min} } } }) },
  derived: { d: { type: 'float', value: (f) => f.n * FACTOR } } });`;

const viewOf = (definitions) => definitions.catalog.views.get('v');
const meaningOf = (definitions) => ({
  id: definitions.id,
  view: viewFingerprint(definitions, viewOf(definitions)),
  computed: definitions.bundle.computed.s.c,
  derived: tracerOf(definitions).view(viewOf(definitions)).get('d')!.fingerprint,
  values: [
    definitions.catalog.sources.get('s').computed[0].value({ x: 1 }),
    viewOf(definitions).derived[0].value({ n: 1 }),
  ],
});
const reloaded = ({ bundle }) => loadDefinitions(JSON.parse(JSON.stringify(bundle)));

describe('what a file reads as it loads', () => {
  test.each([
    ['min', 'view'],
    ['rate', 'computed'],
    ['factor', 'derived'],
  ])('changes only what depends on it: %s', async (part, changed) => {
    const text = file({ [part]: 'Number(process.env.SETTING)' });
    vi.stubEnv('SETTING', '2');
    const first = await definitionsOf(text);
    expect(meaningOf(await definitionsOf(text))).toEqual(meaningOf(first));
    vi.stubEnv('SETTING', '3');
    const [before, after] = [meaningOf(first), meaningOf(await definitionsOf(text))];
    expect(['id', 'view', 'computed', 'derived'].filter((key) => before[key] !== after[key])).toEqual(['id', changed]);
    expect(meaningOf(reloaded(first))).toEqual(before);
  });

  test.each([
    'Date.now()',
    'new Date().getTime()',
    'Math.random() + Math.random()',
    'performance.now()',
    'randomInt(1e9)',
    'crypto.getRandomValues(new Uint32Array(1))[0]',
    'Number(env.SETTING)',
    'Number({ ...globalThis.process.env }.SETTING)',
    `Number(fs.readFileSync(FILE, 'utf8'))`,
    'fs.readFileSync(FILE)[0]',
    'fs.existsSync(FILE) ? 1 : 2',
    'fs.statSync(FILE).isFile() ? fs.statSync(FILE).mtime.getTime() : 0',
    `(() => { try { return fs.readFileSync(FILE + '.no').length } catch (error) { return error.code.length } })()`,
  ])('is replayed: %s', async (value) => {
    const setting = path.join(tempFolder(), 'setting');
    writeFileSync(setting, '5');
    vi.stubEnv('SETTING', '5');
    const before = `import fs from 'fs'; import { env } from 'node:process'; import { randomInt } from 'node:crypto';
      const FILE = ${JSON.stringify(setting)};`;
    const applied = await definitionsOf(file({ before, min: value, rate: value }));
    rmSync(setting);
    vi.stubEnv('SETTING', '6');
    expect(applied.bundle.format).toBe(2);
    expect(meaningOf(reloaded(applied))).toEqual(meaningOf(applied));
  });

  test('leaves out the variables that it does not name, and sets none in the host', async () => {
    vi.stubEnv('A_PASSWORD', 'hunter2');
    const { bundle } = await definitionsOf(
      file({ before: `const all = { ...process.env }; process.env.SET_BY_FILE = '1';` }),
    );
    expect(JSON.stringify(bundle)).not.toMatch(/A_PASSWORD|hunter2/);
    expect(process.env.SET_BY_FILE).toBeUndefined();
  });

  test('changes no id when it has no effect', async () => {
    const text = file({ before: 'const started = Math.random();' });
    expect((await definitionsOf(text)).id).toBe((await definitionsOf(text)).id);
  });

  test('is nothing for most files, which keep the bundle and the id of format 1', async () => {
    const { id, bundle } = await definitionsOf(file({}));
    expect(id).toBe(digest({ format: 1, code: bundle.code, computed: bundle.computed }));
  });

  test('is an error if a load comes out differently all the same', async () => {
    vi.stubEnv('SETTING', '2');
    const applied = await definitionsOf(
      file({ rate: 'process.env.OTHER ?? 1', min: `Number(Function('return process')().env.SETTING)` }),
    );
    vi.stubEnv('SETTING', '3');
    expect(() => reloaded(applied)).toThrow(/other definitions here.*headwater apply/);
  });
});

describe('functions see UTC', () => {
  const TEXTS = [
    '2026-03-08',
    '2026-03',
    '2026-03-08T02:30',
    '2026-03-08 02:30:00.5',
    '2026-03-08T02:30+09:00',
    '3/8/2026',
    '2026-3-8',
    'March 8, 2026 2:30 PM',
    '8 Mar 2026 02:30 EST',
    '2026-03-08 02:30 -0500',
    'Sun Mar 08 2026 02:30:00 GMT+0900 (Japan)',
    'Mar 8 2026 (UTC)',
    'no',
  ];
  const PROBE = `(d) => JSON.stringify([
    ['FullYear', 'Month', 'Date', 'Day', 'Hours', 'Minutes', 'Year', 'TimezoneOffset'].map((part) => d['get' + part]()),
    ['FullYear', 'Month', 'Date', 'Hours', 'Minutes', 'Year'].map((part) => new Date(d)['set' + part](3)),
    ['', 'Date', 'Time', 'Locale', 'LocaleDate', 'LocaleTime'].map((part) => [d, new Date(NaN)].map((each) => each['to' + part + 'String']())),
    d.toLocaleString('de-DE'), d.toLocaleDateString(undefined, { weekday: 'long' }), d.toLocaleString('en', { timeZone: 'Asia/Tokyo' }),
    new Intl.DateTimeFormat(undefined, { timeStyle: 'long' }).format(d), Intl.DateTimeFormat().resolvedOptions().timeZone,
    new Intl.NumberFormat().format(1234.5), new Date(2026, 2, 8, 2, 30), new d.constructor(99, 0), new globalThis.Date(2026, 0),
    ${JSON.stringify(TEXTS)}.map((text) => [Date.parse(text), new Date(text)]), new Date(null), new Date(undefined),
    new (class extends Date { hour() { return this.getHours() } })(2026, 0, 1, 5).hour(), structuredClone({ d }).d.getHours(),
    d instanceof Date, d.constructor === Date, ({}) instanceof Date, Object.prototype.toString.call(d), typeof Date(), d + ''])`;
  const TIME = '2025-03-07T23:45:00.000Z';

  test.each(['Asia/Kolkata', 'America/New_York'])('as Node does in UTC, on a machine in %s', async (zone) => {
    const script = `(${PROBE})(new Date('${TIME}'))`;
    const expected = execFileSync(process.execPath, ['-p', script], {
      env: { TZ: 'UTC', LC_ALL: 'en_US' },
      encoding: 'utf8',
    }).trim();
    vi.stubEnv('TZ', zone);
    const { send, get } = await project(`const probe = ${PROBE}; const window = hw.lifetime();
      export const s = hw.eventSource({ name: 's', schema: { ts: 'timestamp' }, timestamp: 'ts',
        computed: { c: { type: 'string', value: (e) => probe(e.ts) } } });
      export const v = hw.featureView({ name: 'v', source: s, keys: [],
        features: { c: hw.last('c', { window }), times: hw.lastN('ts', 1, { window }) },
        derived: { d: { type: 'string', value: (f) => probe(f.times[0]) },
          offset: { type: 'int', value: (f, { at }) => at.getTimezoneOffset() } } });`);
    await send('s', [{ ts: TIME }]);
    expect(await get('v', {})).toMatchObject([{ c: expected, d: expected, offset: 0 }]);
    expect(new Date(TIME).getTimezoneOffset()).not.toBe(0);
  });
});

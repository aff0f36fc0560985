import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { sampleStarter } from '../../../../src/apps/cli/starter/sample.js';
import { bundleFeatureFile } from '../../../../src/storage/registry/bundle.js';
import { loadDefinitions } from '../../../../src/storage/registry/definitions.js';
import { definitionsOf, project, tempFolder } from '../../../support/project.js';

const HELPERS = `import * as fs from 'node:fs'; import { pick, age } from 'library';
const double = (row) => row.amout * 2;
function twice(x) { return x * 2 }
const orNull = (x, f) => (x === null ? null : f(x));
const isSet = (x) => x !== null && x !== undefined;
const tools = { half(row) { return row.amout / 2 } };
const either = (row) => row.total ?? row.amount ?? 0;
const byKind = (kind) => (row) => { if (kind === 'order') return row.total; return row.amount };
const column = (name) => (row) => row[name];
const noise = () => Math.random();
class Reader { of(row) { return row.amout } }`;

const fn = (text) => `{ type: 'float', value: ${text} }`;

const file = ({ computed = '() => 1', changes = '() => 1', derived = '() => 1', set = '() => 1' }) => `${HELPERS}
const schema = { k: 'string', amount: 'float', kind: 'string', ts: 'timestamp' };
export const s = hw.eventSource({ name: 's', schema, timestamp: 'ts', computed: { c: ${fn(computed)}, d: ${fn('() => 1')} } });
export const db = hw.cdcSource({ name: 'db', schema, primaryKey: ['k'], changes: { computed: { c: ${fn(changes)} } } });
const window = hw.lifetime();
export const v = hw.featureView({ name: 'v', source: s, keys: ['k'],
  features: { n: hw.count({ window }), total: hw.sum('amount', { window }), mean: hw.avg('amount', { window }), seen: hw.max('ts', { window }) },
  derived: { sure: ${fn('(f) => f.n * 2')}, ratio: ${fn('(f) => f.total / f.n')}, d: ${fn(derived)}, later: ${fn('() => 1')} } });
export const set = hw.featureSet({ name: 'set', lookups: [{ from: v, prefix: 'v_' }], request: { price: 'float' }, derived: { d: ${fn(set)} } });`;

async function warningsOf(text) {
  const folder = tempFolder();
  mkdirSync(path.join(folder, 'node_modules/library'), { recursive: true });
  writeFileSync(
    path.join(folder, 'node_modules/library/index.js'),
    `const seed = Math.random();
     exports.pick = (row, name) => (row.isWrapped ? seed : row[name]); exports.age = (time) => Date.now() - time;`,
  );
  writeFileSync(path.join(folder, 'features.ts'), `import * as hw from 'headwater';\n${text}`);
  return (await bundleFeatureFile(path.join(folder, 'features.ts'))).warnings;
}

describe('a name that does not exist is an error', () => {
  test.each([
    '(e) => e.amout * 2',
    `(e) => e['amout']`,
    '(e) => e?.amout ?? 0',
    '({ amout }) => amout',
    '({ amout: x = 0 }) => x',
    'function (row) { const same = row; const { amout } = same; return amout }',
    `(e) => (e.kind === 'rare' ? e.amout : 0)`,
    `(e) => (e.kind === 'rare' ? double(e) : 0)`,
    `(e) => (e.kind === 'rare' ? tools.half(e) : 0)`,
    `(e) => { switch (e.kind) { case 'rare': return [1].map(() => e.amout)[0]; default: return 0 } }`,
    '(e) => { try { return e.amout.x } catch { return 0 } }',
    'double',
    `column('amout')`,
    `(e) => ['amount', 'amout'].reduce((sum, name) => sum + e[name], 0)`,
    '(e) => new Reader().of(e)',
    `(e) => pick(e, 'amout')`,
    'double.bind(null)',
    `(e) => (e.kind === 'rare' ? { ...e }.amout : 0)`,
    '({ k, ...rest }) => rest.amout',
  ])('in %s', async (computed) => {
    await expect(warningsOf(file({ computed }))).rejects.toThrow(
      /features\.ts:\d+: source "s": computed "c" reads "amout", which does not exist\. Did you mean "amount"\?/,
    );
  });

  test.each([
    [{ changes: '(c) => c.befor_amount' }, 'Did you mean "before_amount"?'],
    [{ derived: '(f) => f.totl' }, 'Did you mean "total"?'],
    [{ derived: '(f) => f.later' }, 'only those listed before it'],
    [{ derived: '(f, { now }) => now' }, 'has only "at"'],
    [{ derived: '(f, context) => context.ts' }, 'has only "at"'],
    [{ computed: '(e, { at }) => at' }, 'gets only its row'],
    [{ computed: '(e) => e.d' }, 'which is computed too'],
    [{ set: '(f) => f.total' }, 'Did you mean "v_total"?'],
    [{ set: '(f) => f.prise' }, 'Did you mean "price"?'],
  ])('in %j', async (parts, message) => {
    await expect(warningsOf(file(parts))).rejects.toThrow(message);
  });

  test('but not in a file that is already stored', async () => {
    const { bundle } = await definitionsOf(
      `export const s = hw.eventSource({ name: 's', schema: { ts: 'timestamp' }, timestamp: 'ts', computed: { c: ${fn('(e) => +e.ts')} } });`,
    );
    expect(loadDefinitions({ ...bundle, code: bundle.code.replace('e.ts', 'e.tz') }).catalog.sources.size).toBe(1);
  });

  test('and a warning where only real data leads to it', async () => {
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const { send } = await project(`export const s = hw.eventSource({ name: 's', timestamp: 'ts',
      schema: { ts: 'timestamp', unit: 'string', price_eur: 'float' }, computed: { c: ${fn(`(e) => e['price_' + e.unit]`)} } });`);
    await send(
      's',
      ['eur', 'eru', 'eru'].map((unit) => ({ ts: '2026-01-01', unit, price_eur: 1 })),
    );
    expect(warn.mock.calls).toEqual([
      [expect.stringMatching(/"price_eru", which does not exist. Did you mean "price_eur"/)],
    ]);
  });
});

test.each([
  [{ derived: '(f, { at }) => (at - f.seen) / 864e5' }, '"seen" in arithmetic'],
  [{ derived: '(f, { at }) => at.getTime() - f.seen.getTime()' }, '"seen" as a Date'],
  [{ derived: '({ mean }) => mean < 5' }, '"mean"'],
  [{ derived: '(f) => twice(f.mean)' }, '"mean"'],
  [{ derived: '(f) => Math.max(f.mean, 1)' }, '"mean"'],
  [{ derived: '(f) => { let sum = 0; sum += f.mean; return sum }' }, '"mean"'],
  [{ derived: '(f) => (f.seen ? f.mean * 2 : 0)' }, '"mean"'],
  [{ derived: '(f) => (f.mean === null ? f.mean * 2 : 0)' }, '"mean"'],
  [{ derived: '(f) => (f.mean !== undefined ? f.mean * 2 : 0)' }, '"mean"'],
  [{ derived: '(f) => (f.mean !== 0 ? 1 / f.mean : 0)' }, '"mean"'],
  [{ derived: '(f) => { const x = f.mean && f.mean * 2; return x + 1 }' }, '"mean"'],
  [{ derived: '(f) => f.ratio + 1' }, '"ratio"'],
  [{ computed: '(e) => -e.amount' }, '"amount"'],
  [{ changes: '(c) => (c.amount ?? 0) - c.before_amount' }, '"before_amount"'],
  [{ set: '(f) => f.price * f.v_n' }, '"price"'],
  [{ set: '(f) => f.v_mean + 1' }, '"v_mean"'],
  [{ computed: '(e) => Date.now() - e.ts' }, 'reads the clock'],
  [{ derived: '() => new Date().getHours()' }, 'reads the clock'],
  [{ computed: '(e) => age(e.ts)' }, 'reads the clock'],
  [{ derived: '(f) => (f.n > 1e6 ? noise() : 0)' }, 'reads random numbers'],
  [{ derived: '() => crypto.randomUUID().length' }, 'reads random numbers'],
  [{ derived: '() => Number(process.env.RATE)' }, 'reads the environment'],
  [{ derived: '() => { const { env } = globalThis.process; return env.RATE }' }, 'reads the environment'],
  [{ derived: `() => fs.readFileSync('rate').length` }, 'reads the environment'],
  [{ derived: '(f) => f.total.toLocaleString().length' }, "reads the machine's locale"],
])('%j gets one warning', async (parts, message) => {
  expect(await warningsOf(file(parts))).toEqual([expect.stringContaining(message)]);
});

test.each([
  ...[
    '(f) => f.total / f.n + f.sure',
    '(f, { at }) => f.seen && (at - f.seen) / 864e5',
    '(f, { at }) => (f.seen == null ? null : at - f.seen)',
    '(f, { at }) => (f.n > 0 ? at - f.seen : null)',
    '(f, { at }) => (f.n === 0 ? null : at - f.seen)',
    '(f, { at }) => (f.seen instanceof Date ? at - f.seen : null)',
    '(f, { at }) => at - (f.seen ?? at)',
    '(f) => (f.seen?.getTime() ? f.seen.getTime() : 0)',
    '(f) => (f.mean || 0) + 1',
    '(f) => f.mean === null || f.mean > 5',
    `(f) => (typeof f.mean === 'number' ? f.mean * 2 : 0)`,
    '(f) => (Number.isFinite(f.mean) ? f.mean * 2 : 0)',
    '(f) => (isSet(f.mean) ? f.mean * 2 : 0)',
    '(f) => orNull(f.mean, (x) => x * 2)',
    '({ mean, seen }) => { if (mean === null || !seen) return null; return mean * seen }',
    '(f) => { if ([f.mean, f.seen].includes(null)) throw new Error(); return f.mean * f.seen }',
    '(f) => { const isKnown = f.mean !== null; return isKnown ? f.mean * 2 : 0 }',
    '({ mean }) => { if (mean === null) mean = 0; return mean * 2 }',
    '(f) => { f.mean ??= 0; f.mine = 1; return f.mean * f.mine }',
    '(f) => [{ other: 1 }].map((f) => f.other)[0]',
    '(f) => { { const f = { other: 1 }; return f.other } }',
    '(f) => JSON.stringify(f).length + Object.keys(f).length',
    `(f) => ('other' in f ? f.other : f.hasOwnProperty('more') ? f.more : 0)`,
    '(f, { at }) => new Date(at).getHours() + new Date(2026, 0, 1).getDay()',
    '(f) => { while (f.n > 0 && f.n < 2); return 1 }',
  ].map((derived) => ({ derived })),
  ...[
    '(e) => e.ts / 1000',
    'either',
    `byKind('event')`,
    '(e) => e[e.kind]',
    `(e) => pick(e, 'amount')`,
    `(e) => (e.kind + '!').length`,
    '(e) => ({ ...e, more: 1 }).more',
  ].map((computed) => ({ computed })),
  { changes: `(c) => (c.before_ts === null ? 0 : c.ts - c.before_ts)` },
  { set: '(f) => (f.v_n ? f.v_seen.getTime() : f.v_sure + 1)' },
])('%j gets none', async (parts) => {
  expect(await warningsOf(file(parts))).toEqual([]);
});

test('the examples, the docs and init get none', async () => {
  for (const name of readdirSync('examples')) {
    expect((await bundleFeatureFile(`examples/${name}/features.ts`)).warnings).toEqual([]);
  }
  const [, documented] = /```ts\n(.*?)```/s.exec(readFileSync('docs/definitions.md', 'utf8'))!;
  for (const text of [documented, sampleStarter(0).features]) expect(await warningsOf(text)).toEqual([]);
});

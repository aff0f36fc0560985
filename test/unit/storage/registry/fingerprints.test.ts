import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { definitionsOf } from '../../../support/project.js';

/** `§` marks the edit: 1 in one version of the file, and 2 in the other. */
const source = (computed: string, more = '') => `hw.eventSource({
  name: 's', timestamp: 'ts', schema: { ts: 'timestamp', x: 'float' }, ${more} computed: { ${computed} } })`;
const value = (fn: string) => `c: { type: 'float', value: ${fn} }`;
const file = (before: string, computed: string, after = '', more = '') =>
  `${before}\nexport const s = ${source(computed, more)};\n${after}`;
const view = (derived: string) => `export const v = hw.featureView({
  name: 'v', source: s, keys: [], features: { n: hw.count({ window: hw.lifetime() }), x: hw.count({ window: hw.lifetime() }) },
  derived: { d: ${derived} } });`;
const RATE = value('(e) => e.x * rates.eur');
const SCALED = `const scaled = (k) => ({ type: 'float', value: (e) => e.x * k });`;

const EDITS = {
  'the function': file('', value('(e) => e.x * §')),
  'a method': file('', `c: { type: 'float', value(e) { return e.x * § } }`),
  'a constant': file('const K = §;', value('(e) => e.x * K')),
  'a constant behind two helpers': file(
    'const K = §; function a(x) { return b(x) } const b = (x) => x * K;',
    value('(e) => a(e.x)'),
  ),
  'a named function': file('const K = §; function f(e) { return e.x * K }', value('f')),
  'a default parameter': file('const K = §;', value('(e, k = K) => e.x * k')),
  'a destructured constant': file('const { a: K } = { a: § };', value('(e) => e.x * K')),
  'a shorthand property': file('const k = §; const get = (o) => o.k;', value('() => get({ k })')),
  'a computed key': file(`const key = 'k§';`, value('() => ({ [key]: 5 }).k1')),
  'a class': file('class R { static k = §; of(x) { return x * R.k } }', value('(e) => new R().of(e.x)')),
  'an enum': file('enum K { A = § } const all = K;', value('(e) => e.x * all.A')),
  'a var in a block': file('if (Math.PI) { var k = § }', value('(e) => e.x * k')),
  'a later assignment': file('let k = 0;', value('(e) => e.x * k'), 'k = §;'),
  'a mutation': file('const rates = {}; rates.eur = §;', RATE),
  'a mutation in a declaration': file('const rates = {}; const done = Object.assign(rates, { eur: § });', RATE),
  'a mutation by a function': file('const rates = {}; function init(k) { rates.eur = k } init(§);', RATE),
  'a mutation of an argument': file(
    'const rates = {}; const put = (to) => { to.eur = § }; const done = put(rates);',
    RATE,
  ),
  'a mutation through another name': file('const rates = {}; const same = rates; same.eur = §;', RATE),
  'a loop that fills a map': file(
    `const m = new Map(); for (const [k, v] of [['a', §]]) m.set(k, v);`,
    value(`() => m.get('a')`),
  ),
  'the order of mutations': [1, 2].map((k) => file(`const rates = {}; rates.eur = ${k}; rates.eur = ${3 - k};`, RATE)),
  "a factory's argument": file(SCALED, 'c: scaled(§)'),
  "a factory's argument, two calls away": file(
    `${SCALED} const a = (k) => scaled(k); const b = (k) => a(k);`,
    'c: b(§)',
  ),
  'which made column is used': file(`${SCALED} const k1 = scaled(1), k2 = scaled(2);`, 'c: k§'),
  'a spread of made columns': file(`${SCALED} const all = (k) => ({ c: scaled(k) });`, '...all(§)'),
  'a factory of sources': `const make = (k) => ${source(value('(e) => e.x * k'))}; export const s = make(§);`,
  'a loop of sources': `export const all = []; for (const k of [§]) all.push(${source(value('(e) => e.x * k'))});`,
  'a bound function': file('function f(k, e) { return e.x * k }', value('f.bind(null, §)')),
  'a description that the function reads': file(
    `const item = { description: '§' };`,
    value('() => Number(item.description)'),
  ),
};

const UNRELATED = {
  'a description': file('const rates = { eur: 1 };', RATE, '', `description: '§',`),
  'a comment': file('const K = 5; // §', value('(e) => e.x * K /* § */')),
  'another constant': file('const K = 5, L = §; export const other = L;', value('(e) => e.x * K')),
  'another computed column': file(
    'const K = 5;',
    `${value('(e) => e.x * K')}, d: { type: 'float', value: (e) => K + § }`,
  ),
  'a derived feature with the same constant': file(
    'const rates = { eur: 1 };',
    RATE,
    view(`{ type: 'float', value: (f) => f.n * rates.eur * § }`),
  ),
  "a derived feature's helper": file(
    'const rates = { eur: 1 }; const at = (r) => r.eur * §; const h = () => at(rates);',
    RATE,
    view(`{ type: 'float', value: h }`),
  ),
  'a description, beside a made column': file(SCALED, 'c: scaled(5)', '', `description: '§',`),
  'another column from the same factory': file(SCALED, 'c: scaled(5), d: scaled(§)'),
  'a derived feature from the same factory': file(SCALED, 'c: scaled(5)', view('scaled(§)')),
  'a new description in a factory of sources': ['', `description: 'new',`].map(
    (more) => `const make = (k) => ${source(value('(e) => e.x * k'), more)}; export const s = make(5);`,
  ),
  'a new name that collides with a local': ['', 'export const e = 1, k = 2;'].map((more) =>
    file(more, value('(e) => { const k = e.x; return k * k }')),
  ),
  'the order of declarations': ['const A = 1; const B = 2;', 'const B = 2; const A = 1;'].map((both) =>
    file(both, value('() => A - B')),
  ),
};

async function fingerprints(edit: string | string[]) {
  const texts = typeof edit === 'string' ? ['1', '2'].map((mark) => edit.replaceAll('§', mark)) : edit;
  return Promise.all(texts.map(async (text) => (await definitionsOf(text)).bundle.computed.s.c));
}

test.each(Object.entries(EDITS))('editing %s recomputes the column', async (_, edit) => {
  const [before, after] = await fingerprints(edit);
  expect(after).not.toBe(before);
});

test.each(Object.entries(UNRELATED))('editing %s does not', async (_, edit) => {
  const [before, after] = await fingerprints(edit);
  expect(after).toBe(before);
});

test.each([
  ['edits', EDITS],
  ['unrelated', UNRELATED],
])('the fingerprints of %s are those that 0.1.0 stored', async (group, edits) => {
  const released = JSON.parse(readFileSync(new URL('fingerprints-0.1.0.json', import.meta.url), 'utf8'))[group];
  const found = {};
  for (const name of Object.keys(released)) found[name] = await fingerprints(edits[name]);
  expect(found).toEqual(released);
});

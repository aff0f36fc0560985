import { expect, test } from 'vitest';
import { describeAffected, modelsAffected } from '../../../../src/extensions/models/impact.js';
import { fieldsRead } from '../../../../src/storage/registry/code/function-reads.js';
import { definitionsOf } from '../../../support/project.js';
import { edited, SHOP, shop } from '../../../support/shop.js';

const FEATURES = ['doubled', 'gross', 'last_kind', 'mean', 'n', 'stretch', 'total'];

const EDITS: [what: string, from: string, to: string, affected: string[]][] = [
  ['a new feature', '/* more features */', `low: hw.min('amount', { window: hw.rolling('1d') }),`, []],
  ['a new derived feature', 'mean: {', `one: { type: 'int', value: () => 1 }, mean: {`, []],
  ['a new lookup', '/* more lookups */', '{ from: shops }', []],
  ['a new column', `kind: 'string',`, `kind: 'string', note: 'string',`, []],
  ['a description', 'Café takings', 'Takings', []],
  ['a constant that nothing reads', 'UNUSED = 1', 'UNUSED = 2', []],
  ['the same window in other words', `rolling('30d')`, `rolling('720h')`, []],
  ['the name of a view', `name: 'spend'`, `name: 'spending'`, []],
  ['a window', `rolling('30d')`, `rolling('7d')`, ['doubled', 'mean', 'n', 'stretch']],
  // `doubled` works its field's name out, so it may read any feature.
  ['a where', `kind: 'sale'`, `kind: 'gift'`, ['doubled', 'mean', 'stretch', 'total']],
  ['an aggregation', `hw.last('kind'`, `hw.first('kind'`, ['doubled', 'last_kind']],
  ['a constant of a computed column', 'TAX = 0.25', 'TAX = 0.2', ['doubled', 'gross']],
  ['a helper of a derived feature', 'part / whole', 'whole / part', ['doubled', 'mean', 'stretch']],
  ["a closure's argument", `scaled('n', 2)`, `scaled('n', 3)`, ['doubled']],
  ["a set's function", 'basket / mean', 'basket - mean', ['stretch']],
  ['the type of a request value', `basket: 'float'`, `basket: 'int'`, ['stretch']],
  ['a dropped feature', `last_kind: hw.last('kind', { window: hw.lifetime() }),`, '', ['doubled', 'last_kind']],
  ['a key', `keys: ['user']`, `keys: ['shop']`, FEATURES],
  ["a lookup's key", '{ from: spend }', `{ from: spend, on: { user: 'friend' } }`, FEATURES],
  ['a watermark', `timestamp: 'ts',`, `timestamp: 'ts', watermark: '1m',`, FEATURES],
  ['the name of the set', `name: 'checkout'`, `name: 'till'`, FEATURES],
  ['a view that goes offline', `tags: ['money']`, `publish: 'offline'`, FEATURES],
];

test('an edit flags the models whose own features it touches, and no others', async () => {
  const { store, log } = await shop();
  for (const feature of FEATURES) await log(feature, [feature]);
  for (const [what, from, to, affected] of EDITS) {
    const found = await modelsAffected(store, await definitionsOf(edited(from, to)));
    expect
      .soft(
        found.map(({ name }) => name),
        what,
      )
      .toEqual(affected);
  }
});

test('the report gives the version, its aliases and the change', async () => {
  const { store, log } = await shop();
  await log('m', ['gross']);
  await log('m', ['mean'], undefined, ['canary', 'production']);
  const found = await modelsAffected(store, await definitionsOf(edited('30d', '7d')));
  expect(found.map(describeAffected)).toEqual([
    'm@2 (canary, production): mean reads n, which changes from "Number of events over the last 30d" to "Number of events over the last 7d"',
  ]);
});

test('a list of features loses only the member that is dropped', async () => {
  const { store, log } = await shop();
  await log('m', [], undefined, [], { set: 'spend:n,spend:last_kind' });
  const [found] = await modelsAffected(store, await definitionsOf(edited('last_kind:', 'latest_kind:')));
  expect(found!.features).toEqual([{ feature: 'last_kind', change: 'dropped', detail: 'is dropped' }]);
});

test('a forced change blocks neither later ones nor its own undoing', async () => {
  const { store, log, apply } = await shop();
  await log('m', ['n', 'gross']);
  const forced = edited('30d', '7d');
  await apply(forced);
  const affected = async (text: string) =>
    (await modelsAffected(store, await definitionsOf(text))).flatMap(({ features }) => features.map((f) => f.feature));
  expect(await affected(edited('Café', 'Shop', forced))).toEqual([]);
  expect(await affected(SHOP)).toEqual([]);
  expect(await affected(edited('0.25', '0.2', forced))).toEqual(['gross']);
});

test('a function that goes through all its features is changed by a new one', async () => {
  const { store, log, apply } = await shop();
  const counting = edited('share(f.total, f.n)', 'Object.values(f).length');
  await apply(counting);
  await log('m', ['mean']);
  const more = edited('/* more features */', 'all: hw.count({ window: hw.lifetime() }),', counting);
  expect(await modelsAffected(store, await definitionsOf(more))).toHaveLength(1);
});

test.each([
  ['(f) => f.a + f?.b + f["c d"]', ['a', 'b', 'c d']],
  ['({ a, b: other = 1 }) => a', ['a', 'b']],
  ['value(f) { const { a } = f; return a + other.f; }', ['a']],
  ['() => 1', []],
  ['(f) => helper(f)', null],
  ['(f) => f[name]', null],
  ['({ a, ...rest }) => a', null],
  ['function () { return arguments[0].a; }', null],
  ['(f) => f.a + eval("f.b")', null],
  ['function () { [native code] }', null],
])('%s reads %j', (text, fields) => {
  const read = fieldsRead(Object.assign(() => 0, { toString: () => text }));
  expect(read && [...read]).toEqual(fields);
});

test('a view that a function builds can grow, while a change to what its closures hold is seen', async () => {
  const { store, log, apply } = await shop();
  const built = `${SHOP}
    const make = (factor) => hw.featureView({
      name: 'made', source: orders, keys: ['user'],
      features: { a: hw.count({ window: hw.lifetime() }), /* made */ },
      derived: { own: { type: 'int', value: (f) => f.a + 1 }, held: { type: 'int', value: (f) => f.a * factor } },
    });
    export const made = make(2);`;
  await apply(built);
  for (const name of ['own', 'held']) await log(name, [], undefined, [], { set: `made:${name}` });
  const affected = async (from: string, to: string) =>
    (await modelsAffected(store, await definitionsOf(edited(from, to, built)))).map(({ name }) => name);
  expect(await affected('/* made */', 'b: hw.count({ window: hw.lifetime() })')).not.toContain('own');
  expect(await affected('make(2)', 'make(3)')).toEqual(['held']);
});

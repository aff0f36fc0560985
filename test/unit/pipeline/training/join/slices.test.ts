import { expect, test } from 'vitest';
import { iso } from '../../../../support/project.js';
import { seeded } from '../../../../support/random.js';
import { KEYS, randomFeatureFile, TICK_MS, traffic } from '../../../../support/scenario.js';
import { at, trainingProject } from '../../../../support/training.js';

test.each([1, 2, 3])('many slices equal one, for every kind of view (seed %i)', { tags: 'slow' }, async (seed) => {
  const random = seeded(seed);
  const p = await trainingProject(randomFeatureFile(random));
  const { clock } = p.store;
  const make = traffic(random);
  const labels = [];
  for (let step = 0; step < 12; step++) {
    for (const source of ['events', 'rows', 'table']) {
      await p.send(
        source,
        Array.from({ length: 10 }, () => make[source](clock.time)),
      );
    }
    clock.time += 3 * TICK_MS;
    labels.unshift(...[...KEYS, 'unknown', null].map((k) => ({ k, at: iso(clock.time) })));
  }
  const { values } = await p.build('all', labels, { slices: 1 });
  expect(new Set(values.map((row) => JSON.stringify({ ...row, k: 0, at: 0 }))).size).toBeGreaterThan(20);
  expect((await p.build('all', labels, { slices: 2 * seed })).values).toEqual(values);
});

test('rows keep their order past one batch, with one view looked up under two keys', { tags: 'slow' }, async () => {
  const p = await trainingProject(`
    export const names = hw.featureTable({
      name: 'names', keys: ['k'], timestamp: 'ts', schema: { k: 'int', name: 'string', n: 'int', ts: 'timestamp' },
    });
    export const both = hw.featureSet({
      name: 'both', lookups: [{ from: names }, { from: names, on: { k: 'j' }, prefix: 'other_' }],
      derived: { total: { type: 'int', value: (f) => f.n + f.other_n } },
    });`);
  await p.load(
    'names',
    Array.from({ length: 3000 }, (_, k) => ({ k, name: `name ${k}`, n: k, ts: at(0) })),
  );
  const labels = Array.from({ length: 20_000 }, (_, row) => ({ k: (row * 7919) % 4000, j: row % 3000, at: at(1) }));
  for (const slices of [1, 3]) {
    const { values } = await p.build('both', labels, { slices });
    const wrong = labels.filter(({ k, j }, row) => {
      const { name, other_name, total } = values[row];
      return name !== (k < 3000 ? `name ${k}` : null) || other_name !== `name ${j}` || total !== (k < 3000 ? k : 0) + j;
    });
    expect(wrong).toEqual([]);
  }
});

test('many buckets give the values and warnings of many slices, with keys of two columns and lists as values', {
  tags: 'slow',
}, async () => {
  const p = await trainingProject(`
    export const baskets = hw.featureTable({
      name: 'baskets', keys: ['shop', 'till'], timestamp: 'ts',
      schema: { shop: 'string', till: 'int', note: 'string', items: 'string[]', prices: 'float[]', ts: 'timestamp' },
    });`);
  const basket = (till: number) => ({
    note: till % 5 === 0 ? null : `a note too long to be inline, ${till}`,
    items: till % 7 === 0 ? [] : [`"é\\${till}`, ''],
    prices: [till / 3, 1e300],
  });
  const shopOf = (till: number) => `shop ${till % 3}`;
  await p.load(
    'baskets',
    Array.from({ length: 1000 }, (_, till) => ({ shop: shopOf(till), till, ...basket(till), ts: at(0) })),
  );
  const labels = Array.from({ length: 70_000 }, (_, row) => {
    const till = (row * 7919) % 1250;
    return { shop: row % 1000 === 1 ? null : shopOf(till), till, at: at(1) };
  });
  const isMatched = ({ shop, till }) => shop !== null && till < 1000;
  const unmatched = labels.filter((label) => !isMatched(label)).length.toLocaleString('en');
  const empty = { note: null, items: null, prices: null };
  const expected = labels.map((label) =>
    JSON.stringify({ ...label, ...(isMatched(label) ? basket(label.till) : empty) }),
  );
  for (const slices of [undefined, 2]) {
    const { values, warnings } = await p.build('baskets', labels, { slices });
    expect(values).toHaveLength(labels.length);
    expect(values.find((row, index) => JSON.stringify(row) !== expected[index])).toBeUndefined();
    expect(warnings).toEqual([
      `${unmatched} of 70,000 labels have a key (shop, till) that matches nothing in "baskets".`,
    ]);
  }
});

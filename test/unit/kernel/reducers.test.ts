/** The laws that every reducer obeys, and the sketches' error bounds. */
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import * as hw from '../../../src/definitions/aggregations.js';
import { ByteReader, ByteWriter } from '../../../src/kernel/bytes.js';
import { buckets, hyperLogLog } from '../../../src/kernel/online/reducers/approximate.js';
import { shapeOf } from '../../../src/kernel/online/shape.js';
import { MAX_TIME, MIN_TIME } from '../../../src/kernel/time.js';
import { definitionsOf } from '../../support/project.js';
import { seeded } from '../../support/random.js';

const time = fc.oneof(fc.integer({ min: 0, max: 3 }), fc.integer({ min: MIN_TIME, max: MAX_TIME }));
const VALUES = {
  float: fc
    .oneof(fc.double({ noNaN: true, noDefaultInfinity: true }), fc.constantFrom(0.1, 19.99, 1e16, -1e16))
    .map((x) => x + 0),
  int: fc.oneof(fc.integer({ min: -3, max: 3 }), fc.maxSafeInteger()),
  text: fc.oneof(fc.constantFrom('', 'a', '__proto__', '\uFEFF'), fc.string({ unit: 'binary' })),
  flag: fc.boolean(),
  time,
  list: fc.array(fc.string(), { maxLength: 3 }),
};

/** Each aggregation's columns, and its parameter. */
const CALLS = {
  count: ['text'],
  sum: ['float int'],
  avg: ['float'],
  variance: ['float int'],
  stddev: ['float'],
  min: ['float int time'],
  max: ['float time'],
  countDistinct: ['float text flag time'],
  first: ['float text list'],
  last: ['int flag list'],
  lastN: ['text time', '3, '],
  topK: ['text int flag', '2, '],
  approxCountDistinct: ['text float'],
  approxPercentile: ['float int', '0.5, '],
};

const calls = Object.entries(CALLS).flatMap(([fn, [columns, parameter = '']]) =>
  columns.split(' ').map((column) => `${fn}_${column}: hw.${fn}('${column}', ${parameter}{ window: hw.lifetime() })`),
);
const { catalog } = await definitionsOf(`
  export const events = hw.eventSource({
    name: 'events', timestamp: 'time',
    schema: { float: 'float', int: 'int', text: 'string', flag: 'bool', time: 'timestamp', list: 'string[]' },
  });
  export const view = hw.featureView({ name: 'view', source: events, keys: [], features: { ${calls} } });`);
const shape = shapeOf(catalog.views.get('view'));

test('every aggregation is held to the laws', () => {
  expect(Object.keys(CALLS).sort()).toEqual(Object.keys(hw).sort());
});

describe.each(shape.view.features.map((feature, index) => [feature.name, feature, index] as const))(
  '%s',
  (name, feature, index) => {
    const { reducer } = shape.slots[shape.slotOf[index]];
    const records = fc
      .array(
        fc.record({ value: VALUES[name.split('_')[1]], event: time, known: time, rank: fc.nat(99), group: fc.nat(2) }),
        { maxLength: 24, size: 'max' },
      )
      .map((all) => all.map((record, place) => ({ ...record, seq: 2 ** 53 - 1 - place * 2 ** 45 })));
    const fold = (all) => all.reduce((state, record) => reducer.add(state, record.value, record), reducer.empty());
    const result = (state) => reducer.result(state, feature, -Infinity);
    const groups = (all) => [0, 1, 2].map((group) => fold(all.filter((record) => record.group === group)));
    const holds = (law) => fc.assert(fc.property(records, time, law), { seed: 1, numRuns: 60 });

    function stored(state, base: number) {
      const writer = new ByteWriter();
      reducer.write(writer, state, base);
      const reader = new ByteReader(writer.take());
      const read = reducer.read(reader, base);
      reader.end();
      return read;
    }

    test('the order of records does not matter', () =>
      holds((all) => void expect(result(fold(all.toSorted((a, b) => a.rank - b.rank)))).toEqual(result(fold(all)))));

    test('nor does the grouping or order of merges, or a merge with nothing', () =>
      holds((all) => {
        const [[a, b, c], [x, y, z]] = [groups(all), groups(all)];
        expect(result(reducer.merge(reducer.merge(a, b), c))).toEqual(result(fold(all)));
        expect(result(reducer.merge(reducer.empty(), reducer.merge(z, reducer.merge(y, x))))).toEqual(
          result(fold(all)),
        );
      }));

    test('a merge neither changes nor keeps its second state', () =>
      holds((all) => {
        const [a, b] = groups(all);
        reducer.merge(reducer.merge(reducer.merge(reducer.empty(), b), a), fold(all));
        expect(result(b)).toEqual(result(groups(all)[1]));
      }));

    test('a state that was stored merges as it would have', () =>
      holds((all, base) => {
        const states = groups(all).map((state) => stored(state, base));
        expect(
          result(
            stored(
              states.reduce((a, b) => reducer.merge(a, b)),
              base,
            ),
          ),
        ).toEqual(result(fold(all)));
      }));
  },
);

describe('error bounds', () => {
  const KINDS = {
    'consecutive integers': (trial: number, index: number) => trial * 1e7 + index,
    'ids with a shared prefix': (trial: number, index: number) => `user-${trial}-${index}`,
    'whole seconds': (trial: number, index: number) => 1.7e12 + (trial * 1e6 + index) * 1000,
  };

  test.each(Object.keys(KINDS))('approxCountDistinct has a standard error of at most 0.02 for %s', (kind) => {
    const TRIALS = 100;
    const squares = new Map([10, 100, 1000, 10_000, 30_000].map((size) => [size, 0]));
    for (let trial = 0; trial < TRIALS; trial++) {
      const state = hyperLogLog.empty();
      for (let size = 1; size <= 30_000; size++) {
        hyperLogLog.add(state, KINDS[kind](trial, size), undefined);
        if (squares.has(size)) squares.set(size, squares.get(size) + (hyperLogLog.result(state) / size - 1) ** 2);
      }
    }
    for (const [size, sum] of squares) expect(Math.sqrt(sum / TRIALS), `${size} values`).toBeLessThanOrEqual(0.02);
  });

  test('approxPercentile is within 1% of the value at its rank, at any magnitude', () => {
    const random = seeded(1);
    for (let trial = 0; trial < 300; trial++) {
      const spread = random.pick([0.01, 3, 600]);
      const draw = () => random.pick([1, 1, 1, -1, 0]) * 10 ** ((random.next() - 0.5) * spread);
      const values = Array.from({ length: random.int(1, 500) }, draw).sort((a, b) => a - b);
      const state = values.reduce((counts, value) => buckets.add(counts, value, undefined), buckets.empty());
      for (const parameter of [0, 0.01, 0.5, 0.95, 1]) {
        const exact = values[Math.max(1, Math.ceil(parameter * values.length)) - 1];
        expect(Math.abs(buckets.result(state, { parameter }) - exact)).toBeLessThanOrEqual(Math.abs(exact) * 0.01);
      }
    }
  });
});

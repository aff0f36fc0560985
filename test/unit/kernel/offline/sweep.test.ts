import { describe, expect, test } from 'vitest';
import { resultType } from '../../../../src/kernel/aggregations/aggregation.js';
import { bucketOf, bucketValue } from '../../../../src/kernel/aggregations/approx-percentile.js';
import { AGGREGATIONS } from '../../../../src/kernel/aggregations/index.js';
import { breakTies, orderByKeyAndTime } from '../../../../src/kernel/columnar/sort.js';
import { LIMITS } from '../../../../src/kernel/limits.js';
import { sweep } from '../../../../src/kernel/offline/sweep.js';
import { FixedEdge } from '../../../../src/kernel/windows/edge.js';

function generator(seed) {
  let state = seed * 7919 + 1;
  return (below) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % below;
  };
}

const column = (rows, name) => Float64Array.from(rows, (row) => row[name]);
const keysOf = (rows) => Int32Array.from(rows, ({ key }) => key);
const rolling = (sizeMs) => ({ start: new FixedEdge(sizeMs), end: new FixedEdge(0) });

function featureOf(fn, edges, parameter = 0) {
  const aggregation = AGGREGATIONS.find(({ name }) => name === fn);
  const feature = { name: fn, type: resultType(aggregation, 'float'), parameter };
  return { ...feature, aggregation, state: aggregation.state(feature), edges, input: 0 };
}

const withoutFastPath = (feature) => ({ ...feature, aggregation: { ...feature.aggregation, fastPath: undefined } });

function run(features, entries, probes) {
  const [event, known, until, seq, values] = ['event', 'known', 'until', 'seq', 'value'].map((c) => column(entries, c));
  const columns = {
    keys: keysOf(entries),
    event,
    known,
    until,
    seq,
    inputs: new Map([[0, { values, decoder: { decode: Number } }]]),
  };
  return sweep(features, null, columns, { keys: keysOf(probes), times: column(probes, 'time') });
}

const ascending = (values) => values.toSorted((a, b) => a - b);
const SLOW = {
  count: (values) => values.length,
  sum: (values) => values.reduce((a, b) => a + b, 0),
  min: (values) => ascending(values)[0] ?? NaN,
  max: (values) => ascending(values).at(-1) ?? NaN,
  first: (values) => values[0] ?? NaN,
  last: (values) => values.at(-1) ?? NaN,
  lastN: (values) => values.toReversed().slice(0, 4),
  countDistinct: (values) => new Set(values).size,
  approxPercentile: (values) =>
    values.length ? bucketValue(bucketOf(ascending(values)[Math.ceil(values.length / 2) - 1])) : NaN,
  topK: (values) => {
    const times = (value) => values.filter((other) => other === value).length;
    return [...new Set(values)].sort((a, b) => times(b) - times(a) || a - b).slice(0, 4);
  },
};

describe('the sweep', () => {
  test.each([1, 2, 3, 4, 5, 6])('equals a filter over late, early, tied and retracted entries (seed %i)', (seed) => {
    const next = generator(seed);
    const span = [40, 3000][seed % 2];
    const entries = Array.from({ length: 1500 }, (_, index) => {
      const event = next(span) - 20;
      const known = event + [0, 0, next(span), -next(span)][next(4)];
      const until = next(4) === 0 ? known + next(span) : NaN;
      return {
        key: next(1 + next(5)),
        event,
        known,
        until,
        seq: (index * 7) % 1501,
        value: next(9) ? next(60) - 20 : NaN,
      };
    });
    const probes = Array.from({ length: 200 }, () => ({ key: next(7), time: next(span * 2) - 30 }));
    const size = span / 4;
    const edges = rolling(size);
    const features = Object.keys(SLOW).map((fn) => featureOf(fn, edges, fn === 'approxPercentile' ? 0.5 : 4));
    const ordered = entries.toSorted((a, b) => a.event - b.event || a.known - b.known || a.seq - b.seq);
    const windows = probes.map(({ key, time }) =>
      ordered
        .filter(
          (e) => e.key === key && e.known <= time && !(e.until <= time) && e.event >= time - size && e.event < time,
        )
        .map(({ value }) => value)
        .filter((value) => !Number.isNaN(value)),
    );
    expect(Math.max(...windows.map(({ length }) => length))).toBeGreaterThan(40);
    const both = [...features, ...features.map(withoutFastPath)];
    run(both, entries, probes).forEach((results, index) => {
      expect([...results], both[index].name).toEqual(windows.map(SLOW[both[index].name]));
    });
  });

  test('an approximate distinct count forgets what has left the window', () => {
    const entries = Array.from({ length: 30_000 }, (_, at) => ({ key: 0, event: at, known: at, seq: at, value: at }));
    const probes = [5000, 17_000, 30_000, 39_990, 50_000].map((time) => ({ key: 0, time }));
    const features = [featureOf('approxCountDistinct', rolling(10_000))];
    const [together] = run(features, entries, probes);
    expect([...together]).toEqual(probes.map((probe) => run(features, entries, [probe])[0][0]));
    [5000, 10_000, 10_000, 10, 0].forEach((exact, index) => {
      expect(Math.abs(together[index] - exact)).toBeLessThanOrEqual(exact * 0.06);
    });
  });

  test.each(['countDistinct', 'topK'])('%s fails only for a window that holds too many values', (fn) => {
    const limit = LIMITS.distinctValues;
    const entries = Array.from({ length: limit + 1 }, (_, at) => ({
      key: 0,
      event: at,
      known: at,
      seq: at,
      value: at,
    }));
    const features = [featureOf(fn, rolling(limit + 1), 1)];
    const at = (...times) => times.map((time) => ({ key: 0, time }));
    expect([...run(features, entries, at(limit, limit + 2))[0]]).toEqual(fn === 'topK' ? [[0], [1]] : [limit, limit]);
    expect(() => run(features, entries, at(limit + 1))).toThrow(/distinct values/);
  });
});

test('rows sort by key, time and ties however their times are skewed', () => {
  const next = generator(9);
  const rows = Array.from({ length: 20_000 }, (_, index) => ({
    key: next(3),
    time: (next(2) ? 1 : -1) * next(50) * 2 ** next(42) + 0,
    tie: next(2),
    seq: (index * 7919) % 20_011,
    index,
  }));
  const ordered = orderByKeyAndTime(keysOf(rows), 4, column(rows, 'time'));
  breakTies(ordered, [column(rows, 'tie'), column(rows, 'seq')]);
  const sorted = rows.toSorted((a, b) => a.key - b.key || a.time - b.time || a.tie - b.tie || a.seq - b.seq);
  expect([...ordered.order]).toEqual(sorted.map(({ index }) => index));
});

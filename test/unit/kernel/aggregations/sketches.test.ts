import { describe, expect, test } from 'vitest';
import { APPROX_COUNT_DISTINCT } from '../../../../src/kernel/aggregations/approx-count-distinct.js';
import { APPROX_PERCENTILE } from '../../../../src/kernel/aggregations/approx-percentile.js';
import { seeded } from '../../../support/random.js';

const [hyperLogLog, buckets] = [APPROX_COUNT_DISTINCT.state(), APPROX_PERCENTILE.state()];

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
        if (squares.has(size))
          squares.set(size, squares.get(size) + (APPROX_COUNT_DISTINCT.result(state) / size - 1) ** 2);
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
        expect(Math.abs(APPROX_PERCENTILE.result(state, { parameter }) - exact)).toBeLessThanOrEqual(
          Math.abs(exact) * 0.01,
        );
      }
    }
  });
});

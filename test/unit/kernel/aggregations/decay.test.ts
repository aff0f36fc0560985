/** Holds decay to its formula. The law suite and the promise tests hold the two paths to each other. */
import { expect, test } from 'vitest';
import { DECAYED_SUM } from '../../../../src/kernel/aggregations/decay.js';
import { ByteWriter } from '../../../../src/kernel/bytes.js';
import { definitionsOf, iso, project } from '../../../support/project.js';
import { seeded } from '../../../support/random.js';

const HOUR = 3_600_000;
const view = (features: string) => `
  export const events = hw.eventSource({ name: 'events', timestamp: 'ts', schema: { k: 'string', v: 'float', ts: 'timestamp' } });
  export const all = hw.featureView({ name: 'all', source: events, keys: ['k'], features: { ${features} } });`;

function stateOf(halfLifeMs: number, records) {
  const { empty, add } = DECAYED_SUM.state({ parameter: halfLifeMs });
  return records.reduce((state, record) => add(state, record.value, record), empty());
}

test('a sum is within 1e-9 of its terms, at any half-life, time and magnitude', () => {
  const random = seeded(1);
  for (let trial = 0; trial < 2000; trial++) {
    const halfLifeMs = random.pick([1, 7, 1000, 6 * HOUR, 365 * 24 * HOUR]);
    const time = random.pick([-3e13, 0, 1.8e12, 2.5e14]) + random.int(0, 1e9);
    const scale = random.pick([1e-280, 1e-9, 1, 1e16, 1e306]);
    const span = random.pick([1, 59, 200]);
    const records = Array.from({ length: random.int(1, 30) }, () => ({
      value: (random.next() - 0.3) * scale,
      event: time - 1 - Math.floor(random.next() * span * halfLifeMs),
    }));
    const ages = records.map(({ event }) => (time - event) / halfLifeMs);
    const terms = records.map(({ value }, index) => value * 2 ** -ages[index]);
    const slack = terms.reduce((sum, term, index) => sum + Math.abs(term) * (ages[index] > 60 ? 1 + 1e-9 : 1e-9), 0);
    const result = DECAYED_SUM.result(stateOf(halfLifeMs, records), { parameter: halfLifeMs }, { time });
    expect(Math.abs(result - terms.reduce((a, b) => a + b))).toBeLessThanOrEqual(slack);
  }
});

test('its state stays small, however long the key lives', () => {
  const records = Array.from({ length: 50_000 }, (_, index) => ({ value: index / 7, event: index * 600_000 }));
  const writer = new ByteWriter();
  DECAYED_SUM.state({ parameter: HOUR }).write(writer, stateOf(HOUR, records), 0);
  expect(writer.take().length).toBeLessThan(120);
});

test('both paths halve a value with no new event, and take a delay off the time', async () => {
  const p = await project(
    view(`heat: hw.decayedSum('v', { halfLife: '1h', window: hw.lifetime() }),
      slow: hw.decayedSum('v', { halfLife: '2h', window: hw.lifetime() }),
      delayed: hw.decayedCount({ halfLife: '1h', window: hw.lifetime({ delay: '2h' }) }),
      large: hw.decayedCount({ halfLife: '1h', window: hw.toDate('1d'), where: { v: { gt: 5 } } })`),
  );
  const { clock } = p.store;
  const start = clock.time;
  await p.load(
    'events',
    [8, null].map((v) => ({ k: 'a', v, ts: iso(start) })),
  );
  const served = [];
  for (const hours of [2, 4, 6, 1000]) {
    clock.time = start + hours * HOUR;
    served.push({ ...(await p.get('all', { k: 'a' }))[0], at: iso(clock.time) });
  }
  expect(served).toMatchObject([
    { heat: 2, slow: 4, delayed: 0, large: 0.25 },
    { heat: 0.5, slow: 2, delayed: 0.5, large: 0.0625 },
    { heat: 0.125, slow: 1, delayed: 0.125, large: 0.015625 },
    { heat: 0, slow: 0, delayed: 0, large: 0 },
  ]);
  expect(
    await p.trainingSet(
      'all',
      served.map(({ k, at }) => ({ k, at })),
    ),
  ).toEqual(served);
});

test.each([
  [`hw.decayedSum('v', { window: hw.lifetime() })`, /feature "x": halfLife undefined is not a duration/],
  [`hw.decayedSum('v', { halfLife: '0s', window: hw.lifetime() })`, /halfLife must be longer than zero/],
  [`hw.decayedSum('k', { halfLife: '1h', window: hw.lifetime() })`, /needs a column of type int or float/],
  [`hw.decayedCount({ halflife: '1h', window: hw.lifetime() })`, /Did you mean "halfLife"/],
  [`hw.decayedCount('v', { halfLife: '1h', window: hw.lifetime() })`, /decayedCount takes no column/],
  [`hw.sum('v', { halfLife: '1h', window: hw.lifetime() })`, /no option "halfLife"/],
])('%s is refused', (call, message) => expect(definitionsOf(view(`x: ${call}`))).rejects.toThrow(message));

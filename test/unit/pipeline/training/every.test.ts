import { expect, test } from 'vitest';
import { iso } from '../../../support/project.js';
import { seeded } from '../../../support/random.js';
import { randomWindow, TICK_MS } from '../../../support/scenario.js';
import { at, trainingProject } from '../../../support/training.js';

test.each([1, 2, 3, 4])('--every gives just the keys whose windows hold something (seed %i)', async (seed) => {
  const random = seeded(seed);
  const p = await trainingProject(`
    export const events = hw.eventSource({ name: 'events', timestamp: 'ts', schema: { k: 'int', ts: 'timestamp' } });
    export const seen = hw.featureView({ name: 'seen', source: events, keys: ['k'], features: {
      a: hw.count({ window: ${randomWindow(random)} }), b: hw.count({ window: ${randomWindow(random)} }),
    } });`);
  // Before 1970 for some seeds, where rounding down is not rounding towards zero.
  const start = (seed % 2 ? -300 : 1e6) * TICK_MS;
  const events = Array.from({ length: 25 }, () => {
    const time = start + random.int(0, 200) * TICK_MS + random.int(-1, 1);
    return { k: random.int(0, 5), ts: iso(time), known: iso(time + random.pick([0, 0, 9, -9]) * TICK_MS) };
  });
  await p.load('events', events, 'known');
  const times = Array.from({ length: 260 }, (_, step) => iso(start + step * TICK_MS));
  const all = await p.build(
    'seen',
    times.flatMap((time) => [0, 1, 2, 3, 4, 5].map((k) => ({ k, at: time }))),
  );
  const active = all.values.filter(({ a, b }) => a + b > 0);
  expect(active.length).toBeGreaterThan(20);
  expect(active.length).toBeLessThan(all.rows);
  const grid = await p.build('seen', undefined, { every: '5s', from: times[0], to: times.at(-1) });
  expect(grid.values).toEqual(active);
  expect((await p.reproduce(grid.id)).values).toEqual(active);
});

test("a table's key is active until its ttl passes, and a range with none gives no rows", async () => {
  const p = await trainingProject();
  await p.load('profile', [{ user: 'a', tier: 'gold', ts: at(24) }]);
  const { values } = await p.build('profile', undefined, { every: '1d', from: at(0), to: at(120), timestamp: 'day' });
  expect(values).toEqual([24, 48, 72].map((hour) => ({ user: 'a', day: at(hour), tier: 'gold' })));
  for (const slices of [1, 3]) {
    const none = await p.build('buyer', undefined, { every: '1h', from: at(0), to: at(5), slices });
    expect(none).toMatchObject({ rows: 0, values: [], warnings: [expect.stringContaining('No key is active')] });
  }
});

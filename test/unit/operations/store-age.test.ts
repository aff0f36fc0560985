/** @module-tag slow */
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { AgedStore, clockFor } from '../../../bench/data/aged-store.js';
import { memoryStore } from '../../support/memory-store.js';
import { metered } from '../../support/meter.js';
import { tempFolder } from '../../support/project.js';

const MOST_GROWTH = 1.5;

async function costsAfter(days: number) {
  const store = memoryStore({ clock: clockFor(days) });
  const aged = new AgedStore(store, tempFolder(), 100);
  await aged.age();
  const costs = {};
  for (const [name, { prepare, run }] of Object.entries(aged.jobs())) {
    await prepare?.();
    store.online.deleteExpired(store.clock.now());
    costs[name] = await metered(store, run);
  }
  return costs;
}

test('no job costs much more in a store of 365 days than in one of 10', { timeout: 600_000 }, async () => {
  const [young, old] = [await costsAfter(10), await costsAfter(365)];
  if (process.env.AGE_REPORT) writeFileSync(process.env.AGE_REPORT, JSON.stringify({ young, old }));
  const grown = Object.keys(young).flatMap((job) =>
    ['requests', 'bytes']
      .filter((measure) => !(young[job][measure] > 0 && old[job][measure] <= MOST_GROWTH * young[job][measure]))
      .map((measure) => `${job}: ${young[job][measure]} ${measure}, and then ${old[job][measure]}`),
  );
  expect(grown, 'AGE_REPORT=FILE saves the cost of each call').toEqual([]);
});

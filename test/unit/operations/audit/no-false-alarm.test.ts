/** @module-tag slow */
import { expect, test, vi } from 'vitest';
import { seeded } from '../../../support/random.js';
import { KEYS, randomFeatureFile, TICK_MS, traffic } from '../../../support/scenario.js';
import { watchedProject } from '../../../support/watched.js';

const SEEDS = Number(process.env.AUDIT_SEEDS ?? 1);
const ASKED = [...new Set(KEYS)].map((k) => ({ k }));

test.each(Array.from({ length: SEEDS }, (_, seed) => seed))(
  'lagging shards and writers killed between keys raise no mismatch (seed %i)',
  async (seed) => {
    const random = seeded(seed);
    const shop = await watchedProject(randomFeatureFile(random));
    const { clock, online } = shop.store;
    const make = traffic(random);
    const put = online.put.bind(online);
    let isDying = false;
    vi.spyOn(online, 'put').mockImplementation(async (writes) => {
      if (!isDying || !writes[0]?.key.startsWith('state/')) return put(writes);
      await put(writes.filter(() => random.chance(0.5)));
      throw new Error('Killed.');
    });

    for (let step = 0; step < 40; step++) {
      const source = random.pick(['events', 'events', 'rows', 'table']);
      const records = Array.from({ length: random.int(1, 10) }, () => make[source](clock.time));
      const arrivedAt = clock.time;
      clock.time += random.int(0, TICK_MS);
      await shop.ask('all', ...ASKED);
      isDying = random.chance(0.3);
      await shop
        .stream(random.pick(['a', 'b', 'c']), records, source, arrivedAt)
        .catch((error) => expect(error.message).toBe('Killed.'));
      isDying = false;
    }
    const { examples, checked, matched, inFlight } = await shop.audit();
    expect(examples).toEqual([]);
    expect(matched + inFlight).toBe(checked);
    expect(inFlight).toBeGreaterThan(10);
  },
);

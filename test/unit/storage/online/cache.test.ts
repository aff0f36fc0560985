import { expect, test } from 'vitest';
import { memoryStore, TINY_PAGES } from '../../../support/memory-store.js';
import { project } from '../../../support/project.js';

const MINUTE = 60_000;
const FEATURES = `
  export const events = hw.eventSource({ name: 'events', timestamp: 'ts', schema: { k: 'string', ts: 'timestamp' } });
  export const all = hw.featureView({ name: 'all', source: events, keys: ['k'], features: {
    recent: hw.count({ window: hw.rolling('1h', { resolution: '1m' }) }), ever: hw.count({ window: hw.lifetime() }),
  } });`;

test('a repeated lookup reads only the head, until a write, an edge or a waiting record changes its values', async () => {
  const p = await project(FEATURES, memoryStore({ pageSizes: TINY_PAGES }));
  const { clock, online } = p.store;
  const start = clock.time;
  const look = async (after: number, set = 'all') => {
    clock.time = start + after;
    const before = online.reads;
    const [{ recent, ever }] = await p.get(set, { k: 'a' });
    return { recent, ever, isOneRead: online.reads - before === 2 };
  };
  await p.load(
    'events',
    Array.from({ length: 90 }, (_, age) => ({ k: 'a', ts: start - (age + 1) * MINUTE })),
  );
  expect(await look(30 * MINUTE)).toEqual({ recent: 30, ever: 90, isOneRead: false });
  expect(await look(30 * MINUTE + 1)).toEqual({ recent: 30, ever: 90, isOneRead: true });
  expect(await look(31 * MINUTE, 'all:ever')).toMatchObject({ ever: 90 });
  expect(await look(31 * MINUTE)).toMatchObject({ recent: 29, ever: 90 });

  await p.send('events', [{ k: 'a', ts: clock.time + 10 }]);
  expect(await look(31 * MINUTE + 5)).toMatchObject({ recent: 29, ever: 90 });
  expect(await look(31 * MINUTE + 11)).toMatchObject({ recent: 30, ever: 91 });

  await p.load('events', [{ k: 'a', ts: start, known: clock.time + 10 }], 'known');
  expect(await look(31 * MINUTE + 20)).toMatchObject({ recent: 30, ever: 91 });
  expect(await look(31 * MINUTE + 21)).toMatchObject({ recent: 31, ever: 92 });
});

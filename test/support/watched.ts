/** A project whose lookups are logged, with the means to catch its pipeline part-way. */
import { expect, vi } from 'vitest';
import { audit } from '../../src/operations/audit/audit.js';
import { LookupLogWriter } from '../../src/operations/audit/log-writer.js';
import { ingestStream } from '../../src/pipeline/ingest/stream.js';
import { answerOf, lookup } from '../../src/pipeline/lookup/lookup.js';
import { observed } from '../../src/pipeline/lookup/observe.js';
import { iso, project } from './project.js';

export const ALWAYS = { since: 0, until: Date.parse('2100-01-01') };

export const SHOP = `
  const clicks = hw.eventSource({
    name: 'clicks', timestamp: 'ts', id: 'id', watermark: '10m',
    schema: { id: 'string', user: 'string', amount: 'float', ts: 'timestamp' },
  });
  const window = hw.rolling('1h');
  export const activity = hw.featureView({
    name: 'activity', source: clicks, keys: ['user'],
    features: {
      clicks: hw.count({ window }),
      total: hw.sum('amount', { window, where: { amount: { gt: 0 } } }),
      newest: hw.max('ts', { window: hw.lifetime() }),
    },
  });
  export const profile = hw.featureTable({ name: 'profile', schema: { user: 'string', tier: 'string' }, keys: ['user'] });
  export const shop = hw.featureSet({
    name: 'shop', lookups: [{ from: activity }, { from: profile }], request: { basket: 'float' },
    derived: { share: { type: 'float', value: (f) => f.basket && f.basket / f.total } },
  });`;

export async function watchedProject(text = SHOP) {
  const base = await project(text);
  const { store } = base;
  const { clock, online } = store;
  const log = new LookupLogWriter(store.objects, expect.fail);
  const find = observed(store, (set, rows) => lookup(store, set, rows), { rate: 1, sink: log.sink });
  let serial = 0;

  const item = (user: string) =>
    [...online.items].find(([key]) => key.startsWith('state/activity/') && key.endsWith(`["${user}"]`));

  /** Runs `write`, with `hook` awaited before each of its writes under `prefix`. */
  async function intercept(prefix: string, hook: () => Promise<unknown>, write: () => Promise<unknown>) {
    const put = online.put.bind(online);
    const spy = vi.spyOn(online, 'put').mockImplementation(async (writes) => {
      if (writes[0]?.key.startsWith(prefix)) await hook();
      return put(writes);
    });
    await write().finally(() => spy.mockRestore());
  }

  return {
    ...base,
    item,
    click: (user: string, amount: number) => ({ id: `c${serial++}`, user, amount, ts: iso(clock.time - 1) }),
    /** A moment passes on each side of the lookup. */
    async ask(set: string, ...rows: object[]) {
      clock.time += 100;
      const answer = answerOf(await find(set, rows));
      clock.time += 100;
      await log.flush();
      return answer;
    },
    audit: () => audit(store, ALWAYS),
    /** An undefined record is a tombstone. */
    stream(shard: string, records: readonly unknown[], source = 'clicks', arrivedAt = clock.time) {
      const messages = records.map((record) => ({
        position: String(serial++).padStart(9, '0'),
        arrivedAt,
        data: record === undefined ? null : Buffer.from(JSON.stringify(record)),
      }));
      return ingestStream(store, { source, log: shard, messages });
    },
    copyItem: (from: string, to: string) => online.items.set(item(to)[0], item(from)[1]),
    /** Runs `meanwhile` once the commit is in history, and before any key has taken it. */
    during: (write, meanwhile) => intercept('state/', meanwhile, write),
    /** Kills the writer at its first write under `prefix`: before the keys take the commit, or with `log/` after. */
    crashing: (write, prefix = 'state/') =>
      expect(intercept(prefix, () => Promise.reject(new Error('Killed.')), write)).rejects.toThrow('Killed.'),
  };
}

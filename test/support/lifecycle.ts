/** A small shop, and ways to interrupt a store, for the tests of changes and housekeeping. */
import { inspect } from 'node:util';
import { gunzipSync } from 'node:zlib';
import { parquetReadObjects } from 'hyparquet';
import { expect } from 'vitest';
import type { Store } from '../../src/storage/store.js';
import { iso } from './project.js';

export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;

/** A feature file: events, counted by user and by item. Each part is spliced into its place. */
export const shop = ({ schema = '', source = '', features = '', window = 'hw.lifetime()', rest = '' } = {}) => `
  export const events = hw.eventSource({
    name: 'events', timestamp: 'ts', id: 'id', ${source}
    schema: { id: 'string', user: 'string', item: 'string', amount: 'float', ts: 'timestamp', ${schema} },
  });
  const window = ${window};
  export const users = hw.featureView({
    name: 'users', source: events, keys: ['user'],
    features: { n: hw.count({ window }), total: hw.sum('amount', { window }), ${features} },
  });
  export const items = hw.featureView({
    name: 'items', source: events, keys: ['item'], features: { buyers: hw.countDistinct('user', { window }) },
  });
  ${rest}`;

export const ORDERS = `
  export const orders = hw.cdcSource({
    name: 'orders', primaryKey: ['id'], schema: { id: 'int', user: 'string', total: 'float' },
  });
  export const spend = hw.featureView({
    name: 'spend', source: orders, keys: ['user'], features: { spent: hw.sum('total', { window: hw.lifetime() }) },
  });`;

let made = 0;

/** An event of a minute ago. */
export const purchase = ({ clock }: Store, user: string, amount = 1, more = {}) => ({
  id: `e${made++}`,
  user,
  item: 'book',
  amount,
  ts: iso(clock.now() - 60_000),
  ...more,
});

/** A Debezium message with no old row, later in the database's log than any before it. */
export function change({ clock }: Store, op: string, row: object) {
  const time = clock.now() - 1000;
  return { op, [op === 'd' ? 'before' : 'after']: row, ts_ms: time, source: { ts_ms: time, lsn: ++made } };
}

/** The same store, but `before` is awaited ahead of each write or delete, and may throw to stand for a crash. */
export function interrupted(store: Store, before: (call: string, subject: unknown) => unknown): Store {
  const wrap = <T extends object>(port: T, name: string): T =>
    new Proxy(port, {
      get: (target, method: string) =>
        ['put', 'create', 'delete'].includes(method)
          ? async (...args) => {
              await before(`${name}.${method}`, args[0]);
              return target[method](...args);
            }
          : (target[method]?.bind?.(target) ?? target[method]),
    });
  return { ...store, online: wrap(store.online, 'online'), objects: wrap(store.objects, 'objects') };
}

/** The same store, for a process that dies after so many writes. */
export function dyingAfter(store: Store, writes: number): Store {
  return interrupted(store, () => {
    if (writes-- <= 0) throw new Error('crashed');
  });
}

/** Runs `work` in processes that each get a little further, until one lives. Returns how many died. */
export async function throughCrashes(store: Store, work: (store: Store) => Promise<unknown>, between = async () => {}) {
  for (let crashes = 0; ; crashes++) {
    try {
      await work(dyingAfter(store, crashes));
      return crashes;
    } catch (error) {
      if (!/crashed/.test(`${error} ${error.errors}`)) throw error;
      await between();
    }
  }
}

/** Every stored key and value as text, with Parquet and base64 decoded, to search for what should be gone. */
export async function everythingIn({ online, objects }: Store, leaveOut = 'training-sets/'): Promise<string> {
  const texts: string[] = [];
  for await (const { keys } of online.scan('')) {
    texts.push(...keys, ...(await online.get(keys)).map((item) => Buffer.from(item?.data ?? []).toString()));
  }
  for (const { key } of await objects.list('')) {
    const bytes = Buffer.from((await objects.get(key)) ?? []);
    if (key.startsWith(leaveOut)) continue;
    const text = (key.endsWith('.gz') ? gunzipSync(bytes) : bytes).toString();
    texts.push(
      key,
      text.replace(/(?<="data":")[^"]*/g, (data) => Buffer.from(data, 'base64').toString()),
    );
    if (!key.endsWith('.parquet')) continue;
    texts.push(inspect(await parquetReadObjects({ file: new Uint8Array(bytes).buffer }), { maxArrayLength: null }));
  }
  return texts.join('\n');
}

/** Looks keys up, having checked that a training set for this moment says the same. */
export async function agreed(p, set: string, ...keys: object[]) {
  const at = iso(p.store.clock.now());
  const served = await p.get(set, ...keys);
  const trained = await p.trainingSet(
    set,
    keys.map((key) => ({ ...key, at })),
  );
  expect(trained).toEqual(served.map((row) => ({ ...row, at })));
  return served;
}

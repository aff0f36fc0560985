/** The aggregator Lambda's handler on the churn example, with stores in memory. */
import { deepStrictEqual, ok } from 'node:assert';
import type { ShopEvent } from '../../examples/churn/traffic.js';
import { aggregatorHandler } from '../../functions/handlers/aggregator.js';
import { DAY_MS } from '../../src/kernel/time.js';
import { applyDefinitions } from '../../src/operations/apply/apply.js';
import { seeded } from '../../src/operations/cost/random.js';
import { answerOf, lookup } from '../../src/pipeline/lookup/lookup.js';
import { type Delivery, deliveries, example, memoryStore, SOURCE, shopEvents } from '../data/churn.js';
import { type Case, figure, millisecondsOf, repeat } from '../harness/case.js';
import { profiled } from '../harness/profile.js';

const NOW = Date.UTC(2026, 3, 1, 12);

type MemoryStore = ReturnType<typeof memoryStore>;

export async function deliver(store: MemoryStore, batches: readonly Delivery[]): Promise<void> {
  const handle = aggregatorHandler(store, SOURCE);
  for (const { event, at } of batches) {
    store.time.now = at;
    await handle(event);
  }
}

const parse = ({ event }: Delivery): ShopEvent[] =>
  event.Records.map(({ kinesis }) => JSON.parse(Buffer.from(kinesis.data, 'base64').toString()) as ShopEvent);

/** Compares each user's features with a tally of the parsed records. */
async function check(store: MemoryStore, batches: readonly Delivery[]): Promise<number> {
  const tallies = new Map<string, { purchase_count_90d: number; last_event_ts: string }>();
  for (const { user_id, event_type, event_ts } of batches.flatMap(parse)) {
    const purchases = (tallies.get(user_id)?.purchase_count_90d ?? 0) + Number(event_type === 'purchase');
    tallies.set(user_id, { purchase_count_90d: purchases, last_event_ts: event_ts });
  }
  ok([...tallies.values()].some((tally) => tally.purchase_count_90d > 1));
  for (const [user_id, tally] of tallies) {
    const { purchase_count_90d, last_event_ts } = answerOf(await lookup(store, 'churn', [{ user_id }])).rows[0]!;
    deepStrictEqual({ purchase_count_90d, last_event_ts }, tally);
  }
  return tallies.size;
}

export const aggregator: Case = async (run) => {
  const [users, pastCount, count] = run.sized([100, 1000, 2000], [5000, 60_000, 50_000]);
  const random = seeded(1);
  const past = deliveries(shopEvents(random, pastCount, users, NOW - 89 * DAY_MS, NOW - 1000));
  // One shard at its limit of 1,000 records a second.
  const live = deliveries(shopEvents(random, count, users, NOW, NOW + count), pastCount);
  const warm = memoryStore(NOW - 89 * DAY_MS);
  await applyDefinitions(warm, await example('churn'));
  await deliver(warm, past);

  let store = warm;
  const rateOf = async (work: () => unknown) => (count * 1000) / (await millisecondsOf(work));
  const parseAll = () => {
    for (const batch of live) parse(batch);
  };
  const rates = await repeat(run.runs, async () => {
    store = memoryStore(NOW);
    for (const [key, item] of warm.online.items) store.online.items.set(key, item);
    for (const [key, object] of warm.objects.objects) store.objects.objects.set(key, object);
    await store.registry.refresh();
    const ours = await profiled(run, () => rateOf(() => deliver(store, live)));
    // The first pass warms the peer up, as the history did us.
    return { ours, theirs: run.withPeers ? (await repeat(2, () => rateOf(parseAll)))[1]! : 0 };
  });
  const finding = {
    work: `aggregator: batches of 1,000 over ${figure(users)} users with history`,
    unit: 'records/s',
    ours: { values: rates.map(({ ours }) => ours) },
    peer: run.withPeers ? { name: 'base64 and JSON.parse', values: rates.map(({ theirs }) => theirs) } : undefined,
    target: { speedUp: 1 / 8 },
  };
  return { findings: [finding], agreed: await check(store, [...past, ...live]) };
};

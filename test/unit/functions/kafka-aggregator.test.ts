import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { kafkaAggregatorHandler } from '../../../functions/handlers/kafka-aggregator.js';
import { failureBucket } from '../../../src/adapters/aws/failures.js';
import { committedRecords } from '../../../src/adapters/kafka/fetched.js';
import { kafkaBatches } from '../../../src/adapters/kafka/lambda-events.js';
import { partitionLog } from '../../../src/adapters/kafka/records.js';
import { rebuild } from '../../../src/operations/rebuild.js';
import { redrive } from '../../../src/pipeline/ingest/redrive/redrive.js';
import { failedBatch, kafkaEvent, START } from '../../support/changes.js';
import { purchase, shop } from '../../support/lifecycle.js';
import { memoryStore } from '../../support/memory-store.js';
import { iso, project } from '../../support/project.js';
import { sharedData } from '../../support/shared-data.js';

const source = (name: string) => `
  export const ${name} = hw.eventSource({ name: '${name}', schema: { v: 'int', ts: 'timestamp' }, timestamp: 'ts' });
  export const of_${name} = hw.featureView({ name: 'of_${name}', source: ${name}, keys: [], features: { n: hw.count({ window: hw.lifetime() }) } });`;

/** Offsets `from` up to `to`. `generation` changes their content, and `shift` their timestamps. */
const span = (from: number, to: number, { generation = 0, shift = 0, ...more } = {}) =>
  Array.from({ length: to - from }, (_, index) => ({
    offset: from + index,
    timestamp: START + shift + from + index,
    value: { v: generation, ts: iso(START) },
    ...more,
  }));

async function pipeline() {
  const p = await project(source('clicks') + source('copies'));
  const { store } = p;
  const bucket = memoryStore().objects;
  const topics = ['clicks', 'copies'].map((name) => ({ source: name, topic: 't', handler: name }));
  let failures = 0;
  return {
    ...p,
    async deliver(records, origin = {}, topic = 't') {
      await kafkaAggregatorHandler(store, 'clicks')(kafkaEvent(topic, records, origin));
      store.clock.time += 1000;
    },
    async giveUp(records, handler = 'clicks') {
      await bucket.put(`failed/${failures++}`, failedBatch(kafkaEvent('t', records), store.clock.time, handler));
      store.clock.time += 1000;
    },
    redrive: () =>
      redrive(store, { failures: failureBucket(bucket, new Map(), { store, topics }), warn: expect.unreachable }),
    count: async (name = 'clicks') => (await p.get(`of_${name}`, {}))[0].n,
  };
}

describe('the handler', () => {
  test('counts each offset once, however a replay is cut', async () => {
    const p = await pipeline();
    for (const [from, to] of [
      [0, 8],
      [0, 3],
      [5, 12],
      [2, 4],
      [9, 101],
      [0, 101],
    ])
      await p.deliver(span(from, to).toReversed());
    expect(await p.count()).toBe(101);
  });

  test('commits partitions side by side, though they share keys and ids, and throws once all have ended', async () => {
    const { store, get } = await project(shop());
    const create = store.objects.create.bind(store.objects);
    let [open, most, broken] = [0, 0, true];
    store.objects.create = async (key, body) => {
      most = Math.max(most, ++open);
      await new Promise(setImmediate);
      open--;
      if (broken && key.includes(failing)) throw new Error('S3 is down');
      return create(key, body);
    };
    const records = Array.from({ length: 30 }, (_, partition) =>
      [`own${partition}`, `shared${partition % 3}`, `shared${(partition + 1) % 3}`].map((id, offset) => ({
        partition,
        offset,
        timestamp: START,
        value: purchase(store, 'u', 1, { id }),
      })),
    );
    const event = kafkaEvent('t', records.flat());
    const failing = `=${partitionLog(kafkaBatches(event)[0], 0)}/`;
    const handler = kafkaAggregatorHandler(store, 'events');
    const count = async () => {
      store.clock.time += 1000;
      return (await get('users', { user: 'u' }))[0].n;
    };
    await expect(handler(event)).rejects.toThrow('S3 is down');
    expect([open, await count()]).toEqual([0, 32]);
    expect(most).toBeGreaterThan(5);
    expect(most).toBeLessThan(30);
    broken = false;
    await handler(event);
    expect(await count()).toBe(33);
  });

  test('keeps partitions, topics and clusters apart, but knows a cluster whose brokers change', async () => {
    const p = await pipeline();
    const own = (bootstrapServers: string) => ({
      eventSource: 'SelfManagedKafka',
      eventSourceArn: undefined,
      bootstrapServers,
    });
    await p.deliver([...span(0, 1), ...span(0, 1, { partition: 1 })]);
    await p.deliver(span(0, 1), {}, 'other');
    await p.deliver(span(0, 1), { eventSourceArn: 'arn:aws:kafka:us-east-1:000000000000:cluster/shop/ffff-2' });
    for (const brokers of ['a:1,b:1', 'b:1,a:1', 'b:1,c:1', 'c:1', 'z:1']) await p.deliver(span(0, 1), own(brokers));
    expect(await p.count()).toBe(6);
  });

  test.each([
    ['later times', 0, { generation: 0, shift: 60_000 }],
    ['the same times and other values', 0, { generation: 1 }],
    ['earlier times, where the first generation was joined late', 7, { generation: 1, shift: -60_000 }],
    ['later times, where the first generation was joined late', 7, { generation: 0, shift: 60_000 }],
  ])('a topic that is made again counts, with %s', async (_, start, again) => {
    const p = await pipeline();
    await p.deliver(span(start, 20));
    for (const [from, to] of [
      [0, 5],
      [0, 5],
      [5, 10],
      [8, 30],
      [20, 30],
    ])
      await p.deliver(span(from, to, again));
    expect(await p.count()).toBe(20 - start + 30);
  });

  test('a consumer that is moved back past its start adds only what it had not read', async () => {
    const p = await pipeline();
    for (const [from, to] of [
      [20, 30],
      [10, 15],
      [15, 25],
      [0, 35],
      [0, 35],
    ])
      await p.deliver(span(from, to));
    expect(await p.count()).toBe(35);
  });

  test('knows a replay, and which generation of the topic it reads, after the loss of the online store', async () => {
    const p = await pipeline();
    const loseAndRebuild = () => {
      p.store.online.items.clear();
      return rebuild(p.store);
    };
    await p.deliver(span(0, 10));
    await loseAndRebuild();
    await p.deliver(span(10, 20));
    await p.deliver(span(5, 20));
    expect(await p.count()).toBe(20);

    const again = { generation: 1, shift: 60_000 };
    await p.deliver(span(0, 3, again));
    await loseAndRebuild();
    await p.deliver(span(3, 6, again));
    expect(await p.count()).toBe(26);
  });

  test("a broker's time is known time, and a producer's is not", async () => {
    const p = await pipeline();
    const arrived = p.store.clock.time;
    await p.deliver([...span(0, 1, { shift: 5000 }), ...span(1, 3, { shift: 9000, timestampType: 'LOG_APPEND_TIME' })]);
    const labels = [START + 8000, START + 10_000, arrived - 1, arrived + 10].map((time) => ({ at: iso(time) }));
    expect((await p.trainingSet('of_clicks', labels)).map(({ n }) => n)).toEqual([0, 2, 2, 3]);
  });

  test('passes over tombstones, and sets bad records aside', async () => {
    const p = await pipeline();
    await p.deliver([{ offset: 0 }, { offset: 1, value: 'not json' }, ...span(2, 3)]);
    expect([await p.count(), await p.redrive()]).toMatchObject([1, { rejected: 1 }]);
    await expect(kafkaAggregatorHandler(p.store, 'clicks')({ Records: [] })).rejects.toThrow(/not an event from Kafka/);
  });
});

describe('a failed batch', () => {
  test('is redriven once, to the source that failed, less what was committed', async () => {
    const p = await pipeline();
    await p.giveUp(span(0, 5));
    await p.deliver(span(5, 12));
    await p.giveUp(span(10, 15));
    await p.deliver(span(15, 20));
    await p.giveUp(span(0, 2), 'copies');
    expect(await p.redrive()).toEqual({ redriven: 10, skipped: 2, rejected: 0 });
    await p.deliver(span(0, 20));
    expect([await p.count(), await p.count('copies')]).toEqual([20, 2]);
  });

  test('is of the same generation, though it came before the first batch seen and its timestamps are later', async () => {
    const p = await pipeline();
    const shift = p.store.clock.time - START;
    const [early, next] = [span(0, 2, { shift }), span(2, 4, { shift: shift - 500 })];
    await p.giveUp(early);
    await p.deliver(next);
    await p.redrive();
    await p.deliver([...early, ...next]);
    expect(await p.count()).toBe(4);
  });

  test('is of the same generation, though its timestamps are a little later than those of the batches around it', async () => {
    const p = await pipeline();
    const [before, failed, after] = [span(0, 1), span(1, 3, { shift: 500 }), span(3, 4)];
    await p.deliver(before);
    await p.giveUp(failed);
    await p.deliver(after);
    await p.redrive();
    await p.giveUp([...before, ...failed]);
    await p.redrive();
    expect(await p.count()).toBe(4);
  });

  test('goes to the generation of the topic that it came from', async () => {
    const p = await pipeline();
    const again = { generation: 1, shift: 60_000 };
    await p.deliver(span(0, 10));
    await p.giveUp(span(5, 15));
    await p.giveUp(span(0, 3, again));
    await p.deliver(span(3, 20, again));
    await p.giveUp(span(18, 22, again));
    await p.redrive();
    await p.deliver(span(0, 25, again));
    expect(await p.count()).toBe(15 + 25);
  });
});

test("a fetch gives no aborted record, even before its transaction's end is fetched", () => {
  const batch = (firstOffset: bigint, producerId: bigint, attributes: number) => ({
    ...{ firstOffset, producerId, attributes, lastOffsetDelta: 0, firstTimestamp: 1n, maxTimestamp: 2n },
    records: [{ offsetDelta: 0, timestampDelta: 0n, value: null }],
  });
  const records = [
    batch(0n, 7n, 16),
    batch(1n, 7n, 48),
    batch(2n, 7n, 16),
    batch(3n, 7n, 48),
    batch(4n, 8n, 24),
    batch(5n, 7n, 16),
  ];
  const abortedTransactions = [5n, 0n].map((firstOffset) => ({ producerId: 7n, firstOffset }));
  expect(committedRecords({ records, abortedTransactions }, 0n)).toMatchObject({
    records: [
      { offset: 2n, timestamp: 1, isAppendTime: false },
      { offset: 4n, timestamp: 2, isAppendTime: true },
    ],
    next: 6n,
  });
});

const samples = sharedData('lambda-events');
test.skipIf(!samples)("AWS's own samples are read, tombstones included", () => {
  const names = readdirSync(samples, { recursive: true, encoding: 'utf8' }).filter((name) => /kafka/i.test(name));
  expect(names.length).toBeGreaterThan(4);
  for (const name of names) {
    const event = JSON.parse(readFileSync(path.join(samples, name), 'utf8'));
    const [{ records, cluster }] = kafkaBatches(event);
    const [delivered] = Object.values(event.records);
    expect(
      records.map(({ value }) => value?.toString('base64')),
      name,
    ).toEqual(delivered.map(({ value }) => value ?? undefined));
    expect(cluster, name).toHaveLength(event.eventSourceArn ? 1 : 2);
  }
});

/** The churn example, with its own traffic, seeded, as Kinesis delivers it. */
import { tmpdir } from 'node:os';
import path from 'node:path';
import type { KinesisStreamEvent } from 'aws-lambda';
import { eventAt, type ShopEvent } from '../../examples/churn/traffic.js';
import { memory } from '../../src/adapters/online-stores/memory.js';
import type { Random } from '../../src/operations/cost/random.js';
import { MemoryObjectStore } from '../../src/storage/memory.js';
import { systemClock } from '../../src/storage/ports.js';
import { bundleFeatureFile } from '../../src/storage/registry/bundle.js';
import { type Definitions, loadDefinitions } from '../../src/storage/registry/definitions.js';
import { REGISTRY_MAX_AGE_MS, Registry } from '../../src/storage/registry/registry.js';
import { root } from '../harness/support.mjs';

export const SOURCE = 'user_events';
export const exampleFile = (name: string): string => path.join(root, 'examples', name, 'features.ts');

export async function example(name: string): Promise<Definitions> {
  return loadDefinitions((await bundleFeatureFile(exampleFile(name))).bundle);
}

export function shopEvent(random: Random, user: number, time: number): ShopEvent {
  const hex = () => random.int(0, 0xffff).toString(16).padStart(4, '0');
  const id = `${hex()}${hex()}-${hex()}-${hex()}-${hex()}-${hex()}${hex()}${hex()}`;
  return { ...eventAt(time, user, random.next), event_id: id };
}

/** Oldest first, evenly spread from `from` until `to`, over skewed users. */
export function shopEvents(random: Random, count: number, users: number, from: number, to: number): ShopEvent[] {
  return Array.from({ length: count }, (_, index) =>
    shopEvent(random, Math.floor(users * random.next() ** 2), Math.floor(from + ((to - from) * index) / count)),
  );
}

export interface Delivery {
  readonly event: KinesisStreamEvent;
  readonly at: number;
}

/** Lambda's events, of 1,000 records each. `first` is the first record's place in the shard. */
export function deliveries(events: readonly ShopEvent[], first = 0): Delivery[] {
  const records = events.map((event, index) => {
    const sequenceNumber = String(49n * 10n ** 54n + BigInt(first + index));
    return {
      awsRegion: 'us-east-1',
      eventID: `shardId-000000000000:${sequenceNumber}`,
      eventName: 'aws:kinesis:record',
      eventSource: 'aws:kinesis',
      eventSourceARN: 'arn:aws:kinesis:us-east-1:000000000000:stream/events',
      eventVersion: '1.0',
      invokeIdentityArn: 'arn:aws:iam::000000000000:role/aggregator',
      kinesis: {
        kinesisSchemaVersion: '1.0',
        partitionKey: event.user_id,
        sequenceNumber,
        approximateArrivalTimestamp: (Date.parse(event.event_ts) + 50) / 1000,
        data: Buffer.from(JSON.stringify(event)).toString('base64'),
      },
    };
  });
  return Array.from({ length: Math.ceil(records.length / 1000) }, (_, batch) => {
    const Records = records.slice(batch * 1000, (batch + 1) * 1000);
    const at = Math.ceil(Records.at(-1)!.kinesis.approximateArrivalTimestamp * 1000) + 100;
    // Through JSON, as Lambda's runtime does it, so that strings are flat.
    return { event: JSON.parse(JSON.stringify({ Records })) as KinesisStreamEvent, at };
  });
}

/** Stores in memory, whose clock stands wherever `time.now` is put. */
export function memoryStore(now: number) {
  const time = { now };
  const clock = { ...systemClock, now: () => time.now };
  const { online } = memory.open();
  const registry = new Registry(online, clock, REGISTRY_MAX_AGE_MS);
  return { online, objects: new MemoryObjectStore(clock), clock, registry, scratch: tmpdir(), time };
}

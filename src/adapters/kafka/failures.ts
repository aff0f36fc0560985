/** Reads the Kafka batches that Lambda gave up on. */

import { HeadwaterError, show } from '../../kernel/errors.js';
import type { StreamBatch } from '../../pipeline/ingest/stream.js';
import type { Store } from '../../storage/store.js';
import { kafkaBatches } from './lambda-events.js';
import { streamBatches } from './topic-generations.js';

export interface BoundTopic {
  readonly source: string;
  readonly topic: string;
  /** The name of the source's aggregator. */
  readonly handler: string;
}

export interface KafkaBindings {
  readonly store: Store;
  readonly topics: readonly BoundTopic[];
}

/** Several sources can read one topic, and then only the function that failed tells them apart. */
function sourceOf(topics: readonly BoundTopic[], name: string, functionArn: string | undefined): string {
  const readers = topics.filter(({ topic }) => topic === name);
  const failed = functionArn?.split(':')[6];
  const sources = failed === undefined ? readers : readers.filter(({ handler }) => handler === failed);
  if (sources.length === 1) return sources[0]!.source;
  const by = failed === undefined ? '' : ` through ${show(failed)}`;
  throw new HeadwaterError(
    'not_found',
    `${sources.length} of the stack's sources read the topic ${show(name)}${by}, not one.`,
  );
}

export async function failedKafkaBatches(
  { store, topics }: KafkaBindings,
  { event, failedAt, functionArn }: { event: unknown; failedAt: number; functionArn?: string },
): Promise<StreamBatch[]> {
  const batches: StreamBatch[] = [];
  for (const batch of kafkaBatches(event)) {
    batches.push(...(await streamBatches(store, sourceOf(topics, batch.topic, functionArn), batch, failedAt)));
  }
  return batches;
}

import { type KafkaEvent, kafkaBatches } from '../../src/adapters/kafka/lambda-events.js';
import type { PartitionBatch } from '../../src/adapters/kafka/records.js';
import { streamBatches } from '../../src/adapters/kafka/topic-generations.js';
import { ingestStream } from '../../src/pipeline/ingest/stream.js';
import type { Store } from '../../src/storage/store.js';
import { tryAll } from '../../src/storage/support/try-all.js';

/** More would mostly lose races for the keys that partitions share. */
const PARTITIONS_AT_ONCE = 10;

/**
 * Each partition's records are one commit, and partitions go side by side, as they would in separate Lambdas. Bad
 * records are set aside; if a store fails, the handler throws once all have ended, Lambda keeps its offsets, and the
 * replay skips whatever was committed.
 */
export function kafkaAggregatorHandler(store: Store, source: string) {
  const commit = async (delivered: PartitionBatch): Promise<void> => {
    for (const batch of await streamBatches(store, source, delivered)) await ingestStream(store, batch);
  };
  return async (event: KafkaEvent): Promise<void> => {
    await tryAll(kafkaBatches(event), commit, PARTITIONS_AT_ONCE);
  };
}

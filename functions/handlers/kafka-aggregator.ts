import { type KafkaEvent, kafkaBatches } from '../../src/adapters/kafka/lambda-events.js';
import { streamBatches } from '../../src/adapters/kafka/topic-generations.js';
import { ingestStream } from '../../src/pipeline/ingest/stream.js';
import type { Store } from '../../src/storage/store.js';

/**
 * Each partition's records are one commit. Bad records are set aside; if a store fails, the handler throws, Lambda
 * keeps its offsets, and the replay skips whatever was committed.
 */
export function kafkaAggregatorHandler(store: Store, source: string) {
  return async (event: KafkaEvent): Promise<void> => {
    for (const delivered of kafkaBatches(event)) {
      for (const batch of await streamBatches(store, source, delivered)) await ingestStream(store, batch);
    }
  };
}

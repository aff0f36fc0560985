import type { KinesisStreamEvent } from 'aws-lambda';
import { HeadwaterError, show } from '../../kernel/errors.js';
import type { Failures } from '../../pipeline/ingest/redrive/dead-letters.js';
import type { StreamBatch } from '../../pipeline/ingest/stream.js';
import type { ObjectStore } from '../../storage/ports.js';
import { failedKafkaBatches, type KafkaBindings } from '../kafka/failures.js';
import { isKafkaEvent } from '../kafka/lambda-events.js';
import { failedInvocation, kinesisBatches } from './kinesis-events.js';

/** A deployment's failure bucket. `streams` has each source's stream. */
export function failureBucket(
  objects: ObjectStore,
  streams: ReadonlyMap<string, string>,
  kafka?: KafkaBindings,
): Failures {
  function sourceOf(stream: string): string {
    const sources = [...streams.keys()].filter((source) => streams.get(source) === stream);
    if (sources.length === 1) return sources[0]!;
    throw new HeadwaterError('not_found', `${sources.length} of the stack's sources read ${show(stream)}, not one.`);
  }
  const batchesOf = (event: unknown): StreamBatch[] =>
    kinesisBatches(event as KinesisStreamEvent).map((batch) => ({ ...batch, source: sourceOf(batch.streamArn) }));
  return {
    objects,
    async decode(bytes, key) {
      const failed = failedInvocation(bytes, key);
      const { reason, failedAt, event } = failed;
      const batches = kafka && isKafkaEvent(event) ? await failedKafkaBatches(kafka, failed) : batchesOf(event);
      return { reason, failedAt, batches };
    },
  };
}

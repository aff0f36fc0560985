import type { KinesisStreamEvent } from 'aws-lambda';
import { kinesisBatches } from '../../src/adapters/aws/kinesis-events.js';
import { ingestStream } from '../../src/pipeline/ingest/stream.js';
import type { Store } from '../../src/storage/store.js';

/**
 * A batch is one commit, so it has no partial failure to report. Bad records are set aside; if a store fails, the
 * handler throws, and Lambda's replay skips whatever was committed.
 */
export function aggregatorHandler(store: Store, source: string) {
  return async (event: KinesisStreamEvent): Promise<void> => {
    for (const { log, messages } of kinesisBatches(event)) await ingestStream(store, { source, log, messages });
  };
}

import { gunzipSync } from 'node:zlib';
import type { CloudWatchLogsDecodedData, CloudWatchLogsEvent } from 'aws-lambda';
import { lookupsIn } from '../../src/adapters/aws/log-stream.js';
import { writeLookups } from '../../src/operations/audit/lookup-log.js';
import type { ObjectStore } from '../../src/storage/ports.js';
import { digest } from '../../src/storage/support/digest.js';

/** Moves sampled lookups from the lookup function's log stream to the lookup log. A second delivery changes nothing. */
export function collectorHandler(objects: ObjectStore) {
  return async ({ awslogs }: CloudWatchLogsEvent): Promise<void> => {
    const delivered = gunzipSync(Buffer.from(awslogs.data, 'base64')).toString();
    const { logEvents } = JSON.parse(delivered) as CloudWatchLogsDecodedData;
    const lookups = logEvents.flatMap(({ message }) => lookupsIn(message));
    await writeLookups(objects, lookups, digest(logEvents));
  };
}

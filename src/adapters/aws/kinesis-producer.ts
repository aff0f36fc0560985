import { KinesisClient, type KinesisClientConfig, PutRecordsCommand } from '@aws-sdk/client-kinesis';
import { NodeHttpHandler } from '@smithy/node-http-handler';
import { type Clock, systemClock } from '../../storage/ports.js';
import { clientSettings, draining, requests } from './calls.js';

const REQUEST_RECORDS = 500;
const REQUEST_BYTES = 4 * 1024 * 1024;

export interface StreamEntry {
  readonly data: Uint8Array;
  readonly partitionKey: string;
}

export function kinesisClient(config: KinesisClientConfig = {}): KinesisClient {
  const { requestHandler, ...settings } = clientSettings(30_000);
  // The SDK's default, HTTP/2, opens a connection for each request.
  return new KinesisClient({ ...settings, requestHandler: new NodeHttpHandler(requestHandler), ...config });
}

export class KinesisProducer {
  constructor(
    private readonly client: Pick<KinesisClient, 'send'>,
    private readonly clock: Clock = systemClock,
  ) {}

  /** `stream` is a name or an ARN. Only the entries that Kinesis refused are sent again. */
  async put(stream: string, entries: readonly StreamEntry[]): Promise<void> {
    const target = stream.startsWith('arn:') ? { StreamARN: stream } : { StreamName: stream };
    const send = async (pending: readonly StreamEntry[]) => {
      const Records = pending.map(({ data, partitionKey }) => ({ Data: data, PartitionKey: partitionKey }));
      const answer = await this.client.send(new PutRecordsCommand({ ...target, Records }));
      return pending.filter((_, index) => !answer.Records?.[index]?.SequenceNumber);
    };
    // One request after another, so that a key's records keep their order unless Kinesis refuses some.
    for (const request of requests(entries, REQUEST_RECORDS, REQUEST_BYTES)) {
      await draining(this.clock, 'Writing to Kinesis', request, send);
    }
  }
}

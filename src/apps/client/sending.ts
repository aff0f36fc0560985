import { requests } from '../../adapters/aws/calls.js';
import type { KinesisProducer } from '../../adapters/aws/kinesis-producer.js';
import { encodeRecords } from '../../adapters/aws/record-bytes.js';
import { HeadwaterError, messageOf } from '../../kernel/errors.js';
import { LIMITS } from '../../kernel/limits.js';
import type { HttpApi } from './http.js';
import type { SendResult } from './types.js';

/** Lambda's 6 MB must hold the body once the gateway has escaped it into an event, which can double it. */
const REQUEST_BYTES = 2.5 * 1024 * 1024;

/** As many requests as the records need, in order. */
export async function sendOverHttp(api: HttpApi, path: string, records: readonly unknown[]): Promise<SendResult> {
  const { encoded, rejected } = encodeRecords(records);
  let accepted = 0;
  for (const request of requests(encoded, LIMITS.writeRows, REQUEST_BYTES)) {
    const body = `[${request.map(({ data }) => data.toString()).join(',')}]`;
    const answer = await api.write<SendResult>(path, body).catch((error: unknown) => {
      if (accepted === 0 || !(error instanceof HeadwaterError)) throw error;
      const done = `The records before index ${request[0]!.index} were sent.`;
      throw new HeadwaterError(error.code, `${messageOf(error)} ${done}`, { cause: error });
    });
    accepted += answer.accepted;
    rejected.push(...answer.rejected.map(({ index, reason }) => ({ index: request[index]!.index, reason })));
  }
  return { accepted, rejected: rejected.sort((a, b) => a.index - b.index) };
}

/** Records are not checked against the schema here: the aggregator sets bad ones aside. */
export async function sendToStream(
  producer: KinesisProducer,
  stream: string,
  records: readonly unknown[],
  keyOf: (record: unknown) => string,
): Promise<SendResult> {
  const { encoded, rejected } = encodeRecords(records);
  await producer.put(
    stream,
    encoded.map(({ index, data }) => ({ data, partitionKey: keyOf(records[index]) })),
  );
  return { accepted: encoded.length, rejected };
}

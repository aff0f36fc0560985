/** How Kinesis and Kafka hand records to their handlers. */
import { aggregatorHandler } from '../../../functions/handlers/aggregator.js';
import { kafkaAggregatorHandler } from '../../../functions/handlers/kafka-aggregator.js';
import { kinesisBatches } from '../../../src/adapters/aws/kinesis-events.js';
import { partitionLog, positionOf } from '../../../src/adapters/kafka/records.js';
import { kinesisRecord, kplAggregate } from '../aws.js';
import type { StreamRecord } from './streams.js';

export interface Transport {
  /** Whether a record is known from its arrival, and not from its commit. */
  readonly hasArrivalTimes: boolean;
  readonly canReshard: boolean;
  readonly canAggregate: boolean;
  event(records: readonly StreamRecord[]): unknown;
  handle(store, event): Promise<unknown>;
  /** The log and position that the product gives a record. */
  nameOf(record: StreamRecord): string;
}

export const streamArn = (source: string) => `arn:aws:kinesis:us-east-1:000000000000:stream/${source}`;

export function kinesis(source: string): Transport {
  // Sequence numbers gain a digit on the way, which would upset a comparison of their text.
  const sequenceOf = (offset: number) => String(10n ** 55n - 40n + BigInt(offset) * 7n);
  const event = (records: readonly StreamRecord[]) => ({
    Records: records.flatMap(({ text, offset, shard, arrivedAt, aggregate }) => {
      // An aggregate travels as one record, under the number of its first.
      if (aggregate && aggregate[0].offset !== offset) return [];
      const data = aggregate ? kplAggregate(aggregate.map((each) => each.text)) : text;
      return kinesisRecord(data, sequenceOf(offset), { shard, arrivedAt, arn: streamArn(source) });
    }),
  });
  return {
    hasArrivalTimes: true,
    canReshard: true,
    canAggregate: true,
    event,
    handle: (store, delivered) => aggregatorHandler(store, source)(delivered),
    nameOf(record) {
      const entry = record.aggregate ?? [record];
      const [{ log, messages }] = kinesisBatches(event(entry) as never);
      return `${log}/${messages[entry.indexOf(record)].position}`;
    },
  };
}

/** The topic has the source's name. With no arrival times, records carry the producer's clock. */
export function kafka(topic: string, hasArrivalTimes: boolean): Transport {
  const cluster = 'arn:aws:kafka:us-east-1:000000000000:cluster/main/1';
  const delivered = ({ shard, offset, text, arrivedAt }: StreamRecord) => ({
    topic,
    partition: shard,
    offset,
    timestamp: hasArrivalTimes ? arrivedAt : arrivedAt - 60_000,
    timestampType: hasArrivalTimes ? 'LOG_APPEND_TIME' : 'CREATE_TIME',
    ...(text && { value: Buffer.from(text).toString('base64') }),
  });
  return {
    hasArrivalTimes,
    canReshard: false,
    canAggregate: false,
    event: (records) => ({
      eventSource: 'aws:kafka',
      eventSourceArn: cluster,
      records: { [`${topic}-${records[0].shard}`]: records.map(delivered) },
    }),
    handle: (store, event) => kafkaAggregatorHandler(store, topic)(event),
    nameOf: ({ shard, offset }) =>
      `${partitionLog({ cluster: [cluster], topic, partition: shard }, 0)}/${positionOf(BigInt(offset))}`,
  };
}

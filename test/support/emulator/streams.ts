import { GetRecordsCommand, GetShardIteratorCommand, ListShardsCommand } from '@aws-sdk/client-kinesis';
import { expect } from 'vitest';
import { shardLog } from '../../../src/adapters/aws/kinesis-events.js';
import { kinesisClient } from '../../../src/adapters/aws/kinesis-producer.js';
import type { OpenStack } from '../../../src/adapters/deployed/stack.js';
import { readCursor } from '../../../src/pipeline/ingest/log/cursor.js';
import type { Received } from '../reference.js';
import { eventually } from './deployment.js';

async function recordsOn(StreamARN: string) {
  const kinesis = kinesisClient();
  const records = [];
  for (const { ShardId } of (await kinesis.send(new ListShardsCommand({ StreamARN }))).Shards!) {
    const start = new GetShardIteratorCommand({ StreamARN, ShardId, ShardIteratorType: 'TRIM_HORIZON' });
    for (let { ShardIterator } = await kinesis.send(start); ShardIterator; ) {
      const { Records, NextShardIterator } = await kinesis.send(new GetRecordsCommand({ StreamARN, ShardIterator }));
      records.push(...Records!.map((record) => ({ ...record, ShardId })));
      ShardIterator = Records!.length > 0 ? NextShardIterator : undefined;
    }
  }
  return records;
}

/** Every plain JSON record on a stream, with its arrival time, as the reference takes them. */
export async function receivedBy(streamArn: string): Promise<Received[]> {
  return (await recordsOn(streamArn)).flatMap(({ Data, ApproximateArrivalTimestamp }) => {
    const text = Buffer.from(Data).toString();
    return /^\{.*\}$/.test(text) ? [{ record: JSON.parse(text), known: ApproximateArrivalTimestamp.getTime() }] : [];
  });
}

/** Waits until the aggregator has applied all that is on a source's stream. */
export async function caughtUp({ store, streams }: OpenStack, source: string): Promise<void> {
  const arn = streams.get(source)!;
  const lastOfShards = new Map((await recordsOn(arn)).map(({ ShardId, SequenceNumber }) => [ShardId, SequenceNumber]));
  for (const [shard, last] of lastOfShards) {
    await eventually(async () => {
      expect((await readCursor(store, source, shardLog(arn, shard)))?.position).toContain(`-${BigInt(last)}-`);
    });
  }
}

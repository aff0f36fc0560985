import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { failedInvocation, kinesisBatches } from '../../../../src/adapters/aws/kinesis-events.js';
import { KinesisProducer } from '../../../../src/adapters/aws/kinesis-producer.js';
import { unpackRecords } from '../../../../src/adapters/aws/kpl.js';
import { instantClock, kinesisRecord, kplAggregate, STREAM_ARN } from '../../../support/aws.js';
import { sharedData } from '../../../support/shared-data.js';

const samples = sharedData('lambda-events');
const sample = (name: string) => JSON.parse(readFileSync(`${samples}/${name}.json`, 'utf8'));
const messagesOf = (...Records) => kinesisBatches({ Records }).flatMap(({ messages }) => messages);
const text = (data) => Buffer.from(data).toString();

describe.skipIf(!samples)("AWS's own samples", () => {
  test.each(['no_ehks', 'with_ehks'])('the aggregate %s, made by the real KPL', (name) => {
    const records = unpackRecords(Buffer.from(sample(`kpl/${name}.record`).kinesis.data, 'base64'));
    expect(records.map(text)).toEqual(sample(`kpl/${name}.expected`).map(({ data }) => data));
  });

  test('an event that holds an aggregate', () => {
    const [first, second] = messagesOf(...sample('kpl/SampleLambdaEvent').Records);
    expect([text(first.data), text(second.data)]).toEqual(['abcdefghijklmnopqrstuvwxyz', 'zyxwvutsrqponmlkjihgfedcba']);
  });

  test.each(['aws-lambda-go/kinesis-event', 'powertools-python/kinesisStreamEvent'])('%s', (name) => {
    const { Records } = sample(name);
    const messages = messagesOf(...Records);
    expect(messages.map(({ data }) => Buffer.from(data).toString('base64'))).toEqual(
      Records.map((r) => r.kinesis.data),
    );
    expect(messages[0].arrivedAt).toBeCloseTo(Records[0].kinesis.approximateArrivalTimestamp * 1000, -1);
  });
});

describe('aggregates', () => {
  test('give back whatever went in', () => {
    const records = fc.array(fc.uint8Array({ maxLength: 300, size: 'max' }), { minLength: 1 });
    const check = (parts) => void expect(unpackRecords(kplAggregate(parts))).toEqual(parts.map((p) => Buffer.from(p)));
    fc.assert(fc.property(records, check), { seed: 1 });
  });

  test('stay whole when damaged, so that no byte is lost', () => {
    const sound = kplAggregate(['{"a":1}', '{"a":2}']);
    for (let at = 0; at < sound.length; at++) {
      const flipped = Buffer.from(sound.with(at, sound[at] ^ 1));
      for (const damaged of [flipped, sound.subarray(0, at)]) expect(unpackRecords(damaged)).toEqual([damaged]);
    }
  });

  test('with a right checksum over any bytes give records that lie within them', () => {
    const likely = fc.oneof(fc.constantFrom(0, 1, 2, 3, 4, 8, 26, 26, 255), fc.nat(255));
    const check = (bytes: number[]) => {
      const message = Buffer.from(bytes);
      const data = Buffer.concat([Buffer.from('f3899ac2', 'hex'), message, createHash('md5').update(message).digest()]);
      const records = unpackRecords(data);
      expect(records.length).toBeGreaterThan(0);
      expect(records[0] === data || records.every((record) => message.includes(record))).toBe(true);
    };
    fc.assert(fc.property(fc.array(likely), check), { seed: 2, numRuns: 3000 });
  });
});

describe('batches', () => {
  test('positions sort as text in stream order, whatever the digits', () => {
    const aggregate = kplAggregate(Array.from({ length: 12 }, () => '{}'));
    const numbers = ['9', '00000000010', '99', '9'.repeat(56), `1${'0'.repeat(128)}`];
    const positions = messagesOf(...numbers.map((at) => kinesisRecord(aggregate, at))).map(({ position }) => position);
    expect(new Set(positions).size).toBe(60);
    expect(positions.toSorted()).toEqual(positions);
  });

  test('an aggregate has the same positions when Lambda has unpacked it', () => {
    const whole = messagesOf(kinesisRecord(kplAggregate(['a', 'b']), '7'));
    expect(messagesOf(kinesisRecord('a', '7'), kinesisRecord('b', '7'))).toEqual(whole);
    const second = kinesisRecord('b', '7');
    expect(messagesOf({ ...second, kinesis: { ...second.kinesis, subSequenceNumber: 1 } })).toEqual([whole[1]]);
  });

  test('a log names the stream and the shard, but not the fan-out consumer', () => {
    const logOf = (options) => kinesisBatches({ Records: [kinesisRecord('a', '1', options)] })[0].log;
    expect(logOf({ arn: `${STREAM_ARN}/consumer/fast:1700000000` })).toBe(logOf({}));
    expect(new Set([{}, { shard: 10 }, { arn: `${STREAM_ARN}2` }].map(logOf)).size).toBe(3);
  });

  test('empty data is a tombstone, and arrival is in whole milliseconds', () => {
    expect(messagesOf(kinesisRecord('', '1', { arrivedAt: 1520372221837 }))).toMatchObject([
      { data: null, arrivedAt: 1520372221837 },
    ]);
  });

  test('a failed batch decodes as it did live', () => {
    const event = { Records: [kinesisRecord('a', '1')] };
    const failure = { requestContext: { condition: 'RetryAttemptsExhausted' }, timestamp: '2026-01-05T10:00:00.000Z' };
    const read = (object) => failedInvocation(Buffer.from(JSON.stringify(object)), 'aws/lambda/x');
    expect(read({ ...failure, payload: JSON.stringify(event) })).toEqual({
      reason: 'RetryAttemptsExhausted',
      failedAt: Date.UTC(2026, 0, 5, 10),
      event,
    });
    expect(() => read(failure)).toThrow('"aws/lambda/x" is not a failed batch');
  });
});

describe('the producer', () => {
  const entries = (count: number, bytes = 1) =>
    Array.from({ length: count }, (_, index) => ({ data: new Uint8Array(bytes), partitionKey: String(index) }));

  function stream(refuses: () => boolean) {
    const taken: string[] = [];
    const sizes: number[] = [];
    const send = async ({ input: { Records } }) => {
      sizes.push(Records.length);
      const take = ({ PartitionKey }) => ({ SequenceNumber: String(taken.push(PartitionKey)) });
      return { Records: Records.map((r) => (refuses() ? { ErrorCode: 'ProvisionedThroughputExceeded' } : take(r))) };
    };
    return { taken, sizes, producer: new KinesisProducer({ send }, instantClock) };
  }

  test('sends again the refused entries, and no others', async () => {
    let calls = 0;
    const { taken, producer } = stream(() => calls++ % 3 > 0);
    await producer.put('events', entries(1200));
    expect(taken.map(Number).sort((a, b) => a - b)).toEqual([...Array(1200).keys()]);
  });

  test('keeps within the limits of a request', async () => {
    const { sizes, producer } = stream(() => false);
    await producer.put('events', entries(501));
    await producer.put('events', entries(6, 1_000_000));
    expect(sizes).toEqual([500, 1, 4, 2]);
  });

  test('fails loudly when the stream takes nothing', async () => {
    await expect(stream(() => true).producer.put('events', entries(3))).rejects.toMatchObject({ code: 'unavailable' });
  });
});

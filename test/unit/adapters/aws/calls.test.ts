import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { S3Store } from '../../../../src/adapters/aws/s3-store.js';
import { DynamoDbStore } from '../../../../src/adapters/online-stores/dynamodb.js';
import { awsError, instantClock } from '../../../support/aws.js';

test('calls in flight are bounded for the whole process, whatever the stores and however they end', async () => {
  let [open, most, calls] = [0, 0, 0];
  const send = async ({ input }) => {
    most = Math.max(most, ++open);
    await new Promise(setImmediate);
    open--;
    if (++calls % 50 === 0) throw awsError('InternalServerError', 500);
    if (input.Range) throw awsError('InvalidRange', 416);
    return { Body: input.Bucket && Readable.from([]) };
  };
  const writes = Array.from({ length: 100 }, (_, key) => ({
    key: `${key}`,
    data: new Uint8Array(),
    version: 'a',
    expected: null,
  }));
  const objects = new S3Store({ send }, 'bucket', instantClock);
  await Promise.all([
    ...Array.from({ length: 400 }, () => objects.get('empty', { lastBytes: 8 })),
    ...Array.from({ length: 16 }, () => new DynamoDbStore({ send }, 'table', instantClock).put(writes)),
  ]);
  expect(calls).toBeGreaterThan(2400);
  expect(most).toBeGreaterThan(100);
  expect(most).toBeLessThanOrEqual(192);
});

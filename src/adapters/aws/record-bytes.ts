import { HeadwaterError, messageOf } from '../../kernel/errors.js';
import { LIMITS } from '../../kernel/limits.js';

/** Room for the partition key, which counts towards a Kinesis record's size. */
const PARTITION_KEY_BYTES = 32;

/** JSON, with a `bigint` as its digits. */
export function jsonOf(value: unknown): string {
  try {
    return JSON.stringify(value ?? null, (_, each: unknown) => (typeof each === 'bigint' ? String(each) : each));
  } catch (error) {
    throw new HeadwaterError('invalid_input', `This cannot be written as JSON (${messageOf(error)}).`);
  }
}

/** A record as it travels. Throws what is wrong with one that cannot. */
function recordBytes(record: unknown): Buffer {
  const data = Buffer.from(jsonOf(record));
  const most = LIMITS.recordBytes - PARTITION_KEY_BYTES;
  if (data.length <= most) return data;
  throw new HeadwaterError('limit_exceeded', `The record takes ${data.length} bytes, past the limit of ${most}.`);
}

/** Each record's bytes, beside its index; and those that have none, with the reason. */
export function encodeRecords(records: readonly unknown[]) {
  const encoded: { index: number; data: Buffer }[] = [];
  const rejected: { index: number; reason: string }[] = [];
  records.forEach((record, index) => {
    try {
      encoded.push({ index, data: recordBytes(record) });
    } catch (error) {
      rejected.push({ index, reason: messageOf(error) });
    }
  });
  return { encoded, rejected };
}

/** Unpacks the Kinesis Producer Library's aggregates: a magic number, a protobuf message, and its MD5. */
import { createHash } from 'node:crypto';
import { fieldValues } from '../../formats/protobuf.js';

const MAGIC = Buffer.from('f3899ac2', 'hex');
const DIGEST_BYTES = 16;
/** `AggregatedRecord.records` and `Record.data` are both field 3. */
const FIELD = 3;

/** The records inside `data`. Anything but a sound aggregate is one record, which ingest can then set aside whole. */
export function unpackRecords(data: Buffer): Buffer[] {
  if (data.length <= MAGIC.length + DIGEST_BYTES || data.readUInt32BE() !== MAGIC.readUInt32BE()) return [data];
  const message = data.subarray(MAGIC.length, -DIGEST_BYTES);
  if (!createHash('md5').update(message).digest().equals(data.subarray(-DIGEST_BYTES))) return [data];
  const records = fieldValues(message, FIELD)?.map((record) => fieldValues(record, FIELD)?.at(-1));
  return records?.length && records.every((record) => record !== undefined) ? records : [data];
}

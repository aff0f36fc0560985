/** Unpacks the Kinesis Producer Library's aggregates: a magic number, a protobuf message, and its MD5. */
import { createHash } from 'node:crypto';

const MAGIC = Buffer.from('f3899ac2', 'hex');
const DIGEST_BYTES = 16;
/** `AggregatedRecord.records` and `Record.data` are both field 3. */
const FIELD = 3;
const WIRE = { varint: 0, fixed64: 1, bytes: 2, fixed32: 5 };

/** Every value of `FIELD` in a protobuf message, or undefined if it is malformed. */
function fieldValues(message: Buffer): Buffer[] | undefined {
  let at = 0;
  const varint = (): number => {
    for (let value = 0, scale = 1; at < message.length && scale < 2 ** 70; scale *= 128) {
      const byte = message[at++]!;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    return Number.NaN;
  };
  const values: Buffer[] = [];
  while (at < message.length) {
    const tag = varint();
    const wire = tag % 8;
    let length = Number.NaN;
    if (wire === WIRE.varint) length = varint() * 0;
    else if (wire === WIRE.bytes) length = varint();
    else if (wire === WIRE.fixed64) length = 8;
    else if (wire === WIRE.fixed32) length = 4;
    if (!(at + length <= message.length)) return undefined;
    if (tag === FIELD * 8 + WIRE.bytes) values.push(message.subarray(at, at + length));
    at += length;
  }
  return values;
}

/** The records inside `data`. Anything but a sound aggregate is one record, which ingest can then set aside whole. */
export function unpackRecords(data: Buffer): Buffer[] {
  if (data.length <= MAGIC.length + DIGEST_BYTES || data.readUInt32BE() !== MAGIC.readUInt32BE()) return [data];
  const message = data.subarray(MAGIC.length, -DIGEST_BYTES);
  if (!createHash('md5').update(message).digest().equals(data.subarray(-DIGEST_BYTES))) return [data];
  const records = fieldValues(message)?.map((record) => fieldValues(record)?.at(-1));
  return records?.length && records.every((record) => record !== undefined) ? records : [data];
}

/**
 * Finds and writes the length-delimited fields of a protobuf message: its strings, bytes and nested messages. KPL
 * aggregates and ONNX models need no more, and a library's reader would add several times its size to each aggregator.
 */

const WIRE = { varint: 0, fixed64: 1, bytes: 2, fixed32: 5 };
const tagOf = (field: number): number => field * 8 + WIRE.bytes;

/** Every value of a field, or undefined if the message is malformed. */
export function fieldValues(message: Buffer, field: number): Buffer[] | undefined {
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
    if (tag === tagOf(field)) values.push(message.subarray(at, at + length));
    at += length;
  }
  return values;
}

function varintBytes(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...varintBytes(value >>> 7)];
}

/** A field whose value is `parts`, joined. */
export function encodeField(field: number, ...parts: Uint8Array[]): Buffer {
  const value = Buffer.concat(parts);
  return Buffer.concat([Buffer.from([...varintBytes(tagOf(field)), ...varintBytes(value.length)]), value]);
}

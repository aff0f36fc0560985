import { expect, test } from 'vitest';
import { encodeField, fieldValues } from '../../../src/formats/protobuf.js';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

test('finds a field among others of every wire type', () => {
  const message = hex('08 9601  12 02 6869  19 0102030405060708  25 01020304  10 05  12 00');
  expect(fieldValues(message, 2).map(String)).toEqual(['hi', '']);
});

test.each(['12 03 6869', '12', '08 96', '19 01', '13'])('%s is malformed', (bytes) => {
  expect(fieldValues(hex(bytes), 2)).toBeUndefined();
});

test('writes a long tag and a long length', () => {
  const value = Buffer.alloc(300, 7);
  expect(encodeField(16, value.subarray(0, 1), value.subarray(1))).toEqual(Buffer.concat([hex('8201 ac02'), value]));
});

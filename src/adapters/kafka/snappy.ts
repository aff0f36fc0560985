/** Java's producers and brokers put snappy blocks in a frame of their own, which the client does not read. */
import { compressionsAlgorithms } from '@platformatic/kafka';

const MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
/** The magic, and two version numbers. */
const HEADER_BYTES = 16;

const { snappy } = compressionsAlgorithms;
const readBlock = snappy.decompressSync;

const readFramed: typeof readBlock = (data) => {
  const bytes = Buffer.isBuffer(data) ? data : data.buffer;
  if (!bytes.subarray(0, MAGIC.length).equals(MAGIC)) return readBlock(bytes);
  const blocks: Buffer[] = [];
  for (let at = HEADER_BYTES; at < bytes.length; ) {
    const end = at + 4 + bytes.readUInt32BE(at);
    blocks.push(Buffer.from(readBlock(bytes.subarray(at + 4, end))));
    at = end;
  }
  return Buffer.concat(blocks);
};

/** The client takes its codecs from one table. */
export function readFramedSnappy(): void {
  Object.assign(snappy, { decompressSync: readFramed });
}

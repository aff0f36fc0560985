/** What a history file's Parquet footer says, read without the rest of the file. */
import { type ColumnMetaData, type FileMetaData, parquetMetadata, type RowGroup } from 'hyparquet';
import type { ObjectStore } from '../ports.js';
import { type CommitHeader, HEADER_KEY, parseHeader } from './header.js';
import type { Intervals } from './intervals.js';

export interface Footer {
  readonly key: string;
  readonly bytes: Uint8Array;
  readonly metadata: FileMetaData;
  readonly header: CommitHeader;
}

/** For hyparquet: times as epoch milliseconds. */
export const TIME_PARSERS = {
  timestampFromMilliseconds: (time: bigint): number => Number(time),
  timestampFromMicroseconds: (time: bigint): number => Number(time / 1000n),
};

export const metadataValue = ({ key_value_metadata }: FileMetaData, key: string): string | undefined =>
  key_value_metadata?.find((pair) => pair.key === key)?.value;

/** With the length and the magic number that end the file. */
const footerLength = (tail: Uint8Array): number => Buffer.from(tail.subarray(-8)).readUInt32LE(0) + 8;

/** `tail` is a file, or enough of its end. */
export function parseFooter(tail: Uint8Array, key: string): Footer {
  const bytes = new Uint8Array(tail.subarray(-footerLength(tail)));
  const metadata = parquetMetadata(bytes.buffer, { parsers: TIME_PARSERS });
  return { key, bytes, metadata, header: parseHeader(metadataValue(metadata, HEADER_KEY), key) };
}

const USUAL_FOOTER_BYTES = 8 * 1024;

export async function readFooter(objects: ObjectStore, key: string): Promise<Footer | undefined> {
  for (let lastBytes = USUAL_FOOTER_BYTES; ; ) {
    const tail = await objects.get(key, { lastBytes });
    if (!tail) return undefined;
    if (tail.length < lastBytes || footerLength(tail) <= lastBytes) return parseFooter(tail, key);
    lastBytes = footerLength(tail);
  }
}

/** A file can be rewritten in place. Ranges read since its footer was are of one version only if this is true after. */
export async function isUnchanged(objects: ObjectStore, { key, bytes }: Footer): Promise<boolean> {
  const now = await objects.get(key, { lastBytes: bytes.length });
  return now !== undefined && Buffer.compare(now, bytes) === 0;
}

export const chunksOf = (group: RowGroup): ColumnMetaData[] => group.columns.map((chunk) => chunk.meta_data!);

export const bytesOf = (group: RowGroup): number =>
  chunksOf(group).reduce((sum, chunk) => sum + Number(chunk.total_compressed_size), 0);

/** Covers a row group's values of a time or an integer: nothing if it has none, undefined if it has no statistics. */
export function statisticsOf(group: RowGroup, column: string): Intervals | undefined {
  const chunk = chunksOf(group).find(({ path_in_schema }) => path_in_schema[0] === column);
  if (!chunk || chunk.statistics?.null_count === chunk.num_values) return [];
  const { min_value: least, max_value: greatest } = chunk.statistics ?? {};
  return least === undefined || greatest === undefined ? undefined : [[Number(least), Number(greatest)]];
}

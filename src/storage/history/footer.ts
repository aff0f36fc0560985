/** What a history file's Parquet footer says, read without the rest of the file. */
import type { FileMetaData, RowGroup } from 'hyparquet';
import type { ObjectStore } from '../ports.js';
import { chunksOf, parseTail, type Tail, tailLength, USUAL_TAIL_BYTES } from './checksums.js';
import { DamagedFile } from './damage.js';
import { type CommitHeader, HEADER_KEY, parseHeader } from './header.js';
import type { Intervals } from './intervals.js';
import { commitKey, parseCommitKey } from './keys.js';

export interface Footer extends Tail {
  readonly header: CommitHeader;
}

export const metadataValue = ({ key_value_metadata }: FileMetaData, key: string): string | undefined =>
  key_value_metadata?.find((pair) => pair.key === key)?.value;

/** `tail` is a file, or enough of its end. The footer must be whole, and be that of the file which belongs at `key`. */
export function parseFooter(tail: Uint8Array, key: string): Footer {
  const parsed = parseTail(tail, key);
  const header = parseHeader(metadataValue(parsed.metadata, HEADER_KEY), key);
  if (header.format > 1 && !parsed.checksums) throw new DamagedFile(key, 'has lost its checksums');
  const place = parseCommitKey(key);
  const {
    source,
    log,
    commit,
    first = header.format === 1 ? Math.min(place?.first ?? commit, commit) : commit,
  } = header;
  const own = commitKey(source, log, first, commit);
  if (place && own !== key) throw new DamagedFile(key, `has been replaced by a copy of ${own}`);
  return { ...parsed, header };
}

export async function readFooter(objects: ObjectStore, key: string): Promise<Footer | undefined> {
  for (let lastBytes = USUAL_TAIL_BYTES; ; ) {
    const tail = await objects.get(key, { lastBytes });
    if (!tail) return undefined;
    if (tail.length < lastBytes || tailLength(tail) <= lastBytes) return parseFooter(tail, key);
    lastBytes = tailLength(tail);
  }
}

/** A file can be rewritten in place. Ranges read since its footer was are of one version only if this is true after. */
export async function isUnchanged(objects: ObjectStore, { key, bytes }: Footer): Promise<boolean> {
  const now = await objects.get(key, { lastBytes: bytes.length });
  return now !== undefined && Buffer.compare(now, bytes) === 0;
}

export const bytesOf = (group: RowGroup): number =>
  chunksOf(group).reduce((sum, chunk) => sum + Number(chunk.total_compressed_size), 0);

/** Covers a row group's values of a time or an integer: nothing if it has none, undefined if it has no statistics. */
export function statisticsOf(group: RowGroup, column: string): Intervals | undefined {
  const chunk = chunksOf(group).find(({ path_in_schema }) => path_in_schema[0] === column);
  if (!chunk || chunk.statistics?.null_count === chunk.num_values) return [];
  const { min_value: least, max_value: greatest } = chunk.statistics ?? {};
  return least === undefined || greatest === undefined ? undefined : [[Number(least), Number(greatest)]];
}

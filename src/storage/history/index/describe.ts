/** Works out what the index keeps of one file. */
import { type AsyncBuffer, parquetRead, type RowGroup } from 'hyparquet';
import type { StoredColumn } from '../../../kernel/layout.js';
import type { ObjectStore } from '../../ports.js';
import { checkChunk, checkWhole, chunkChecksums, chunksOf, rangeOf, TIME_PARSERS, WHOLE_BYTES } from '../checksums.js';
import { type Footer, isUnchanged, metadataValue, readFooter, statisticsOf } from '../footer.js';
import { type Interval, type Intervals, intervalsOf } from '../intervals.js';
import type { HistoryFile } from '../listing.js';
import { type FileTimes, fileTimes, TIME_COLUMNS, TIMES_KEY } from '../times.js';

export interface DescribedFile extends HistoryFile, FileTimes {
  readonly rows: number;
  readonly columns: readonly StoredColumn[];
  /** These four are its header's. */
  readonly format: number;
  readonly token: string;
  readonly committedAt: number;
  readonly revision?: number;
}

/** `quick` takes a row group's statistics as they are. `thorough` reads the times of a group that may hold strays. */
export type Effort = 'quick' | 'thorough';

const NARROW_MS = 3_600_000;
const FEW_GROUPS = 4;

const widthOf = (intervals: Intervals = []): number => (intervals[0] ? intervals[0][1] - intervals[0][0] : 0);

/** The width past which a row group's statistics are not good enough. */
function widestTaken(file: HistoryFile, statistics: readonly (Intervals | undefined)[]): number {
  if (file.first < file.last || statistics.length <= FEW_GROUPS) return NARROW_MS;
  // A large import covers a long time evenly, and reading all its times would slow it.
  const usual = statistics.map(widthOf).sort((a, b) => a - b)[statistics.length >> 1]!;
  return Math.max(NARROW_MS, 4 * usual);
}

/** Fetches and checks one column of a row group, so that damage never becomes an interval in the index. */
function chunkReader(objects: ObjectStore, { key, size }: HistoryFile, footer: Footer) {
  const checksums = chunkChecksums(footer);
  const isReadWhole = size <= WHOLE_BYTES || (footer.checksums !== undefined && checksums.size === 0);
  let whole: Uint8Array | undefined;
  return async (group: RowGroup, column: string): Promise<AsyncBuffer> => {
    const chunk = chunksOf(group).find(({ path_in_schema }) => path_in_schema[0] === column)!;
    const range = rangeOf(chunk);
    if (isReadWhole && !whole) {
      whole = (await objects.get(key)) ?? new Uint8Array();
      checkWhole(footer, whole);
    }
    const bytes = whole?.subarray(...range) ?? (await objects.get(key, { range })) ?? new Uint8Array();
    checkChunk(key, bytes, checksums.get(chunk));
    const slice = (start: number, end = size) =>
      new Uint8Array(bytes.subarray(start - range[0], end - range[0])).buffer;
    return { byteLength: Number.MAX_SAFE_INTEGER, slice };
  };
}

/** Undefined if the file changed while it was read. */
async function readTimes(objects: ObjectStore, file: HistoryFile, footer: Footer, effort: Effort) {
  const { metadata, header } = footer;
  const readChunk = chunkReader(objects, file, footer);
  const found = new Map<string, Interval[]>();
  let hasRead = false;
  try {
    for (const column of TIME_COLUMNS) {
      const statistics = metadata.row_groups.map((group) => statisticsOf(group, column));
      const widest = effort === 'quick' ? Infinity : widestTaken(file, statistics);
      const intervals: Intervals[] = [];
      for (const [index, group] of metadata.row_groups.entries()) {
        const known = statistics[index];
        if (known && widthOf(known) <= widest) {
          intervals.push(known);
          continue;
        }
        hasRead = true;
        await parquetRead({
          file: await readChunk(group, column),
          metadata: { ...metadata, row_groups: [group], num_rows: group.num_rows },
          columns: [column],
          parsers: TIME_PARSERS,
          onChunk: ({ columnData }) => intervals.push(intervalsOf(columnData as (number | null)[])),
        });
      }
      found.set(column, intervals.flat());
    }
  } catch (error) {
    if (await isUnchanged(objects, footer)) throw error;
    return undefined;
  }
  if (hasRead && !(await isUnchanged(objects, footer))) return undefined;
  return fileTimes((column) => found.get(column)!, header.committedAt);
}

/** Undefined if the file has gone, or has just been rewritten. */
export async function describeFile(
  objects: ObjectStore,
  file: HistoryFile,
  effort: Effort,
): Promise<DescribedFile | undefined> {
  const footer = await readFooter(objects, file.key);
  if (!footer) return undefined;
  const stored = metadataValue(footer.metadata, TIMES_KEY);
  const times = stored ? (JSON.parse(stored) as FileTimes) : await readTimes(objects, file, footer, effort);
  const { key, log, first, last, size, modifiedAt } = file;
  const { columns, format, token, committedAt, revision } = footer.header;
  const rows = Number(footer.metadata.num_rows);
  return (
    times && { key, log, first, last, size, modifiedAt, rows, columns, format, token, committedAt, revision, ...times }
  );
}

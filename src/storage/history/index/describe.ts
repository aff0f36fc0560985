/** Works out what the index keeps of one file. */
import { type AsyncBuffer, parquetRead } from 'hyparquet';
import type { StoredColumn } from '../../../kernel/layout.js';
import type { ObjectStore } from '../../ports.js';
import { type Footer, isUnchanged, metadataValue, readFooter, statisticsOf, TIME_PARSERS } from '../footer.js';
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
const WHOLE_BYTES = 128 * 1024;

const widthOf = (intervals: Intervals = []): number => (intervals[0] ? intervals[0][1] - intervals[0][0] : 0);

/** The width past which a row group's statistics are not good enough. */
function widestTaken(file: HistoryFile, statistics: readonly (Intervals | undefined)[]): number {
  if (file.first < file.last || statistics.length <= FEW_GROUPS) return NARROW_MS;
  // A large import covers a long time evenly, and reading all its times would slow it.
  const usual = statistics.map(widthOf).sort((a, b) => a - b)[statistics.length >> 1]!;
  return Math.max(NARROW_MS, 4 * usual);
}

function bufferOf(objects: ObjectStore, { key, size }: HistoryFile): AsyncBuffer {
  let whole: Promise<Uint8Array | undefined> | undefined;
  async function slice(start: number, end = size): Promise<ArrayBuffer> {
    if (size <= WHOLE_BYTES) whole ??= objects.get(key);
    const bytes = whole ? (await whole)?.subarray(start, end) : await objects.get(key, { range: [start, end] });
    return new Uint8Array(bytes ?? []).buffer;
  }
  return { byteLength: Number.MAX_SAFE_INTEGER, slice };
}

/** Undefined if the file changed while it was read. */
async function readTimes(objects: ObjectStore, file: HistoryFile, footer: Footer, effort: Effort) {
  const { metadata, header } = footer;
  const buffer = bufferOf(objects, file);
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
          file: buffer,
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

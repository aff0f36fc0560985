/** Finds a source's files, and what is known of each without opening it. */
import type { StoredColumn } from '../../../kernel/layout.js';
import { getOwn } from '../../../kernel/values.js';
import type { ObjectStore } from '../../ports.js';
import { mapAll } from '../../support/map-all.js';
import { readHeader } from '../commit-file.js';
import type { HistoryFilter } from '../filter.js';
import { type Frontier, frontierOf, type LiveFile, listLiveFiles } from '../listing.js';

export interface IndexedFile extends LiveFile {
  readonly rows: number;
  readonly columns: readonly StoredColumn[];
  /** No event time in it is less. Null if it is empty. */
  readonly oldest: number | null;
  /** Only of a file that was rewritten: the last edits that it follows, or 0. */
  readonly revision?: number;
}

export interface FileFilter extends HistoryFilter {
  /** Only files whose columns this accepts. */
  readonly columns?: (columns: readonly StoredColumn[]) => boolean;
}

/** By log and then by commit. A compaction or a rewrite may since have replaced any of them. */
export async function findFiles(
  objects: ObjectStore,
  source: string,
  { frontier, after = {}, log, columns }: FileFilter = {},
): Promise<{ files: IndexedFile[]; frontier: Frontier }> {
  const all = await listLiveFiles(objects, source, log);
  const wanted = all.filter(
    (file) =>
      (!frontier || file.from <= (getOwn(frontier, file.log) ?? -1)) && file.last > (getOwn(after, file.log) ?? -1),
  );
  const headers = await mapAll(wanted, ({ key }) => readHeader(objects, key), { concurrency: 32 });
  if (headers.includes(undefined)) return findFiles(objects, source, { frontier, after, log, columns });
  const files = wanted.map((file, index) => {
    const { records, columns, oldest = -Infinity, revision } = headers[index]!;
    const before = wanted[index - 1]?.log === file.log ? headers[index - 1]!.records : 0;
    return { ...file, rows: records - before, columns, oldest, revision };
  });
  return { files: files.filter((file) => columns?.(file.columns) ?? true), frontier: frontier ?? frontierOf(all) };
}

/** The last commit of each log. */
export async function currentFrontier(objects: ObjectStore, source: string): Promise<Frontier> {
  return frontierOf(await listLiveFiles(objects, source));
}

export interface HistoryBounds {
  readonly records: number;
  readonly bytes: number;
  /** Null if there are no records. Records of every status count, and perhaps some that have since been removed. */
  readonly eventTime: { readonly least: number; readonly greatest: number } | null;
  readonly knownTime: { readonly least: number; readonly greatest: number } | null;
}

export async function historyBounds(objects: ObjectStore, source: string): Promise<HistoryBounds> {
  const { files } = await findFiles(objects, source);
  const records = files.reduce((sum, { rows }) => sum + rows, 0);
  const times = records > 0 ? { least: -Infinity, greatest: Infinity } : null;
  return { records, bytes: files.reduce((sum, { size }) => sum + size, 0), eventTime: times, knownTime: times };
}

/** Plans a read of history as parts, which any machine can read later. */
import { getOwn } from '../../kernel/values.js';
import type { ObjectStore } from '../ports.js';
import type { HistoryFilter } from './filter.js';
import { findFiles } from './index/files.js';
import type { Frontier } from './listing.js';

/** Plain JSON. It names records by their commits, so it can be read even once its file has been replaced. */
export interface HistoryPart {
  readonly log: string;
  /** The commits of the file that held it. */
  readonly first: number;
  readonly last: number;
  /** The commits to read. */
  readonly from: number;
  readonly through: number;
  /** Estimates, for sharing out work. */
  readonly rows: number;
  readonly bytes: number;
}

/** No record is in two parts. The frontier covers all of history, and not only what matched. */
export async function findParts(
  objects: ObjectStore,
  source: string,
  filter: HistoryFilter = {},
): Promise<{ parts: HistoryPart[]; frontier: Frontier }> {
  const { files, frontier } = await findFiles(objects, source, filter);
  const parts = files.map(({ log, first, last, from, rows, size }) => ({
    log,
    first,
    last,
    from: Math.max(from, (getOwn(filter.after ?? {}, log) ?? -1) + 1),
    through: Math.min(last, getOwn(frontier, log)!),
    rows,
    bytes: size,
  }));
  return { parts: parts.filter(({ from, through }) => from <= through), frontier };
}

/** Finds a source's files, and what is known of each, from the index and the logs' tails. It writes nothing. */

import type { StoredColumn } from '../../../kernel/layout.js';
import { getOwn } from '../../../kernel/values.js';
import type { ObjectStore } from '../../ports.js';
import { mapAll } from '../../support/map-all.js';
import { DamagedFile, orDamage } from '../damage.js';
import type { HistoryFilter } from '../filter.js';
import { type Intervals, meets } from '../intervals.js';
import { commitKey } from '../keys.js';
import { byCommit, type Frontier, frontierOf, LISTING_ATTEMPTS, type LiveFile, missingHistory } from '../listing.js';
import { type DescribedFile, describeFile } from './describe.js';
import { type Index, withIndex } from './root.js';
import { indexedFrontier, isAwake, lastIndexed, listTail, listTails, logsAwake } from './tail.js';
import { type Summary, summarize, summaryOf, unfold } from './tree.js';

export type IndexedFile = DescribedFile & LiveFile;

export interface FileFilter extends HistoryFilter {
  /** Only files whose columns this accepts. */
  readonly columns?: (columns: readonly StoredColumn[]) => boolean;
  /** Leaves out the tail of a log that is damaged: for upkeep, which can do the other logs. */
  readonly skipsDamaged?: boolean;
}

const LOGS_AT_ONCE = 16;

function hasCommits({ frontier, after = {}, log: only }: HistoryFilter, log: string, first: number, last: number) {
  const through = frontier ? (getOwn(frontier, log) ?? -1) : Infinity;
  return (only ?? log) === log && Math.max(first, (getOwn(after, log) ?? -1) + 1) <= Math.min(last, through);
}

const hasTimes = (filter: HistoryFilter, { eventTimes, knownTimes }: Summary | DescribedFile): boolean =>
  meets(eventTimes, filter.eventTime) && meets(knownTimes, filter.knownTime);

async function logsToList(objects: ObjectStore, source: string, index: Index, { frontier, log }: HistoryFilter) {
  if (!frontier) return log === undefined ? logsAwake(objects, source, index) : isAwake(index, log) ? [log] : [];
  return Object.keys(frontier).filter(
    (each) => (log ?? each) === each && frontier[each]! > lastIndexed(index.root, each),
  );
}

/** The files of the tails that hold wanted commits, and where the tails end. */
async function readTails(objects: ObjectStore, source: string, index: Index, filter: FileFilter) {
  const logs = await logsToList(objects, source, index, filter);
  const read = async (log: string) => {
    for (let attempt = 0; attempt < LISTING_ATTEMPTS; attempt++) {
      const tail = await listTail(objects, source, index, log);
      const wanted = tail.filter(({ from, last }) => hasCommits(filter, log, from, last));
      const concurrency = Math.ceil(64 / Math.min(logs.length, LOGS_AT_ONCE));
      const files = await mapAll(wanted, (file) => describeFile(objects, file, 'quick'), { concurrency });
      if (!files.includes(undefined)) return { files: files as DescribedFile[], end: tail.slice(-1) };
    }
    throw missingHistory(source);
  };
  const found = await mapAll(logs, (log) => (filter.skipsDamaged ? orDamage(read(log)) : read(log)), {
    concurrency: LOGS_AT_ONCE,
  });
  const tails = found.flatMap((tail) => (tail instanceof DamagedFile ? [] : [tail]));
  return { files: tails.flatMap(({ files }) => files), ends: frontierOf(tails.flatMap(({ end }) => end)) };
}

async function searchIndex(source: string, { root, read }: Index, filter: FileFilter): Promise<DescribedFile[]> {
  const matches = (summary: Summary): boolean =>
    hasTimes(filter, summary) &&
    Object.entries(summary.logs).some(([log, [first, last]]) => hasCommits(filter, log, first, last)) &&
    summary.layouts.some((layout) => filter.columns?.(root.layouts[layout]!) ?? true);
  return (await unfold(root, matches, read)).files
    .filter((entry) => matches(summaryOf(entry)))
    .map((entry) => ({
      ...entry,
      key: commitKey(source, entry.log, entry.first, entry.last),
      columns: root.layouts[entry.columns]!,
    }));
}

/** In order of name, so that it is spelt the same whatever the index held. */
function frontierWith({ root }: Index, ends: Frontier, only?: string): Frontier {
  const logs = Object.entries({ ...indexedFrontier(root), ...ends }).filter(([log]) => (only ?? log) === log);
  return Object.fromEntries(logs.sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** Gives each commit to one file. Those that did not match leave gaps. */
function withoutRepeats(files: DescribedFile[]): IndexedFile[] {
  const live: IndexedFile[] = [];
  for (const file of files.sort(byCommit)) {
    const previous = live.at(-1);
    const from = Math.max(file.first, previous?.log === file.log ? previous.last + 1 : 0);
    if (from <= file.last) live.push({ ...file, from });
  }
  return live;
}

/** By log and then by commit. A compaction or a rewrite may have replaced any of them since `updateIndex` last ran. */
export function findFiles(
  objects: ObjectStore,
  source: string,
  filter: FileFilter = {},
): Promise<{ files: IndexedFile[]; frontier: Frontier }> {
  return withIndex(objects, source, async (index) => {
    const indexed = await searchIndex(source, index, filter);
    const { files, ends } = await readTails(objects, source, index, filter);
    const fresh = files.filter((file) => hasTimes(filter, file) && (filter.columns?.(file.columns) ?? true));
    const frontier = filter.frontier ?? frontierWith(index, ends, filter.log);
    return { files: withoutRepeats([...fresh, ...indexed]), frontier };
  });
}

/** The last commit of each log. It opens no history file. */
export function currentFrontier(objects: ObjectStore, source: string): Promise<Frontier> {
  return withIndex(objects, source, async (index) =>
    frontierWith(index, frontierOf(await listTails(objects, source, index))),
  );
}

export interface HistoryBounds {
  /** Just after a compaction, some may be counted twice. */
  readonly records: number;
  readonly bytes: number;
  /**
   * Null if there are no records. Records of every status count, and perhaps some that have just been removed. For a
   * change stream, change times count as event times.
   */
  readonly eventTime: { readonly least: number; readonly greatest: number } | null;
  readonly knownTime: { readonly least: number; readonly greatest: number } | null;
}

const endsOf = (times: Intervals) => (times[0] ? { least: times[0][0], greatest: times.at(-1)![1] } : null);

export function historyBounds(objects: ObjectStore, source: string): Promise<HistoryBounds> {
  return withIndex(objects, source, async (index) => {
    const tails = (await readTails(objects, source, index, {})).files.map((file) => ({ ...file, columns: '' }));
    const all = summarize({ files: [...index.root.files, ...tails], links: index.root.links });
    return { records: all.rows, bytes: all.size, eventTime: endsOf(all.eventTimes), knownTime: endsOf(all.knownTimes) };
  });
}

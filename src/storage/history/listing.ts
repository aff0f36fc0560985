import { HeadwaterError, show } from '../../kernel/errors.js';
import type { ObjectInfo, ObjectStore } from '../ports.js';
import { beforeCommit, commitKey, logPrefix, parseCommitKey, revisionsPrefix, sourcePrefix } from './keys.js';

export interface Commits {
  readonly log: string;
  readonly first: number;
  readonly last: number;
}

export interface HistoryFile extends ObjectInfo, Commits {}

/** The last commit read from each log. It pins history by position, and compaction does not change it. */
export type Frontier = Readonly<Record<string, number>>;

export async function listLogs(objects: ObjectStore, source: string): Promise<string[]> {
  const folders = await objects.folders(sourcePrefix(source));
  return folders.filter((name) => name.startsWith('hw_log=')).map((name) => name.slice('hw_log='.length));
}

/** By log and then by first commit, widest first. */
export const byCommit = (a: Commits, b: Commits): number =>
  a.log === b.log ? a.first - b.first || b.last - a.last : a.log < b.log ? -1 : 1;

const filesAmong = (listed: readonly ObjectInfo[]): HistoryFile[] =>
  listed.flatMap((object) => {
    const range = parseCommitKey(object.key);
    return range ? [{ ...object, ...range }] : [];
  });

/** Every history file, in the order of `byCommit`. Some may be covered by a compacted one. */
export async function listAllFiles(objects: ObjectStore, source: string, log?: string): Promise<HistoryFile[]> {
  const prefix = log === undefined ? `${sourcePrefix(source)}hw_log=` : logPrefix(source, log);
  return filesAmong(await objects.list(prefix)).sort(byCommit);
}

/** Whether the log holds more than the commit that opened it. */
export async function hasCommits(objects: ObjectStore, source: string, log: string): Promise<boolean> {
  const listed = await objects.list(logPrefix(source, log), { after: commitKey(source, log, 0), limit: 1 });
  return filesAmong(listed).length > 0;
}

export interface LiveFile extends HistoryFile {
  /** The file's first commit that no earlier file holds. Two compactions can leave ranges that overlap. */
  readonly from: number;
}

/** The files that hold each commit from `start` once; or undefined if a compaction moved some while they were being listed. */
export function liveFiles(files: readonly HistoryFile[], start = 0): LiveFile[] | undefined {
  const live: LiveFile[] = [];
  for (const file of files) {
    const previous = live.at(-1);
    const from = previous?.log === file.log ? previous.last + 1 : start;
    if (file.first > from) return undefined;
    if (file.last >= from) live.push({ ...file, from });
  }
  return live;
}

export function frontierOf(files: readonly HistoryFile[]): Frontier {
  return Object.fromEntries(files.map(({ log, last }) => [log, last]));
}

export const LISTING_ATTEMPTS = 8;

export function missingHistory(source: string): HeadwaterError {
  return new HeadwaterError('unavailable', `Some history of ${show(source)} is missing, or keeps moving. Try again.`);
}

export async function listLiveFiles(objects: ObjectStore, source: string, log?: string): Promise<LiveFile[]> {
  for (let attempt = 0; attempt < LISTING_ATTEMPTS; attempt++) {
    const files = liveFiles(await listAllFiles(objects, source, log));
    if (files) return files;
  }
  throw missingHistory(source);
}

/** At least the files that start from `start` to `through`. */
async function listStarting(objects: ObjectStore, source: string, log: string, start: number, through: number) {
  let files: HistoryFile[] = [];
  let after = beforeCommit(source, log, start);
  for (let limit = through === Infinity ? Infinity : 4; ; limit = Math.min(limit * 16, 1000)) {
    const listed = await objects.list(logPrefix(source, log), { after, limit });
    files = files.concat(filesAmong(listed));
    if (listed.length < limit || (files.at(-1)?.first ?? 0) > through) return files;
    after = listed.at(-1)!.key;
  }
}

/**
 * The files that hold a log's commits from `from`, which it must have, to `through` or its end. Keys sort by first
 * commit, so if `from` has been merged into an earlier file, the listing starts further and further back.
 */
export async function listFrom(
  objects: ObjectStore,
  source: string,
  log: string,
  from: number,
  through = Infinity,
  isUsable: (file: HistoryFile) => boolean = () => true,
): Promise<LiveFile[]> {
  for (let back = 0, attempts = 0; attempts < LISTING_ATTEMPTS; back = Math.max(8, back * 8)) {
    const start = Math.max(0, from - back);
    const listed = await listStarting(objects, source, log, start, through);
    const files = listed.filter((file) => file.last >= from && file.first <= through && isUsable(file));
    const live = liveFiles(files.sort(byCommit), from);
    const reached = live?.at(-1)?.last ?? -1;
    if (live && (through === Infinity ? from === 0 || reached >= from : reached >= through)) return live;
    if (start === 0) attempts++;
  }
  throw missingHistory(source);
}

/** The epochs of the source's edits, oldest first. */
export async function listEdits(objects: ObjectStore, source: string): Promise<number[]> {
  const listed = await objects.list(revisionsPrefix(source));
  return listed.flatMap(({ key }) => /(\d+)\.edits$/.exec(key)?.[1] ?? []).map(Number);
}

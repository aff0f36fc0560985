import { HeadwaterError, show } from '../../kernel/errors.js';
import type { ObjectInfo, ObjectStore } from '../ports.js';
import { missingCommits } from './damage.js';
import { beforeCommit, logPrefix, parseCommitKey, revisionsPrefix, sourcePrefix } from './keys.js';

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
  return new HeadwaterError('unavailable', `The history of ${show(source)} keeps moving as it is read. Try again.`);
}

/** The commits from `start` that none of the files holds, where a later one shows that they were made. */
export function gapsIn(files: readonly Commits[], start = 0): Commits[] {
  const gaps: Commits[] = [];
  let next = start;
  for (const [index, { log, first, last }] of files.entries()) {
    if (files[index - 1]?.log !== log) next = start;
    if (first > next) gaps.push({ log, first: next, last: first - 1 });
    next = Math.max(next, last + 1);
  }
  return gaps;
}

/** A merged file appears before its parts go, so a gap that every listing shows is no race with a compaction. */
function failureOf(source: string, gaps: readonly Commits[]): HeadwaterError {
  const { log, first, last } = gaps[0]!;
  const isLost = gaps.every((gap) => gap.log === log && gap.first === first);
  return isLost ? missingCommits(source, log, first, last) : missingHistory(source);
}

export async function listLiveFiles(objects: ObjectStore, source: string, log?: string): Promise<LiveFile[]> {
  const gaps: Commits[] = [];
  while (gaps.length < LISTING_ATTEMPTS) {
    const all = await listAllFiles(objects, source, log);
    const files = liveFiles(all);
    if (files) return files;
    gaps.push(gapsIn(all)[0]!);
  }
  throw failureOf(source, gaps);
}

/** The last commit of the first few files from `commit` on, if there are any. One request says if a log goes further. */
export async function reachFrom(objects: ObjectStore, source: string, log: string, commit: number) {
  const listed = await objects.list(logPrefix(source, log), { after: beforeCommit(source, log, commit), limit: 3 });
  return Math.max(-1, ...filesAmong(listed).map(({ last }) => last));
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

interface ListingOptions {
  readonly isUsable?: (file: HistoryFile) => boolean;
  /** For a listing to the log's end: a commit that the log is known to have. */
  readonly reaches?: number;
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
  { isUsable = () => true, reaches = from === 0 ? -1 : from }: ListingOptions = {},
): Promise<LiveFile[]> {
  const least = through === Infinity ? reaches : through;
  const gaps: Commits[] = [];
  for (let back = 0; gaps.length < LISTING_ATTEMPTS; back = Math.max(8, back * 8)) {
    const start = Math.max(0, from - back);
    const listed = await listStarting(objects, source, log, start, through);
    const files = listed.filter((file) => file.last >= from && file.first <= through && isUsable(file));
    const live = liveFiles(files.sort(byCommit), from);
    const reached = live?.at(-1)?.last ?? from - 1;
    if (live && reached >= least) return live;
    if (start === 0) gaps.push(gapsIn(files, from)[0] ?? { log, first: reached + 1, last: least });
  }
  throw failureOf(source, gaps);
}

/** The epochs of the source's edits, oldest first. */
export async function listEdits(objects: ObjectStore, source: string): Promise<number[]> {
  const listed = await objects.list(revisionsPrefix(source));
  return listed.flatMap(({ key }) => /(\d+)\.edits$/.exec(key)?.[1] ?? []).map(Number);
}

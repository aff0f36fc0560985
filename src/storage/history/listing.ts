import { HeadwaterError, show } from '../../kernel/errors.js';
import { getOwn } from '../../kernel/values.js';
import type { ObjectInfo, ObjectStore } from '../ports.js';
import { logPrefix, parseCommitKey, revisionsPrefix, sourcePrefix } from './keys.js';

export interface HistoryFile extends ObjectInfo {
  readonly log: string;
  readonly first: number;
  readonly last: number;
}

/** The last commit read from each log. It pins history by position, and compaction does not change it. */
export type Frontier = Readonly<Record<string, number>>;

export async function listLogs(objects: ObjectStore, source: string): Promise<string[]> {
  const folders = await objects.folders(sourcePrefix(source));
  return folders.filter((name) => name.startsWith('hw_log=')).map((name) => name.slice('hw_log='.length));
}

/** Every history file, by log and then by first commit, widest first. Some may be covered by a compacted one. */
export async function listAllFiles(objects: ObjectStore, source: string, log?: string): Promise<HistoryFile[]> {
  const listed = await objects.list(log === undefined ? sourcePrefix(source) : logPrefix(source, log));
  return listed
    .flatMap((object) => {
      const range = parseCommitKey(object.key);
      return range ? [{ ...object, ...range }] : [];
    })
    .sort((a, b) => (a.log === b.log ? a.first - b.first || b.last - a.last : a.log < b.log ? -1 : 1));
}

export interface LiveFile extends HistoryFile {
  /** The file's first commit that no earlier file holds. Two compactions can leave ranges that overlap. */
  readonly from: number;
}

/** The files that hold each commit once; or undefined if a compaction moved some while they were being listed. */
export function liveFiles(files: readonly HistoryFile[]): LiveFile[] | undefined {
  const live: LiveFile[] = [];
  for (const file of files) {
    const previous = live.at(-1);
    const from = previous?.log === file.log ? previous.last + 1 : 0;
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

/** The epochs of the source's edits, oldest first. */
export async function listEdits(objects: ObjectStore, source: string): Promise<number[]> {
  const listed = await objects.list(revisionsPrefix(source));
  return listed.flatMap(({ key }) => /(\d+)\.edits$/.exec(key)?.[1] ?? []).map(Number);
}

/** Accepts the files that hold any commit past the frontier. */
export const pastFrontier =
  (frontier: Frontier) =>
  (file: HistoryFile): boolean =>
    file.last > (getOwn(frontier, file.log) ?? -1);

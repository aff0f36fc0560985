/** Chooses which of a log's files are fetched together, and which are written as one. */
import type { CommitHeader } from './header.js';
import type { LiveFile } from './listing.js';

export interface MergeSizes {
  /** A file this small is merged with any neighbour. */
  readonly smallBytes: number;
  readonly targetBytes: number;
  /** The most files in one merge. */
  readonly files: number;
}

export const MERGE_SIZES: MergeSizes = { smallBytes: 1024 * 1024, targetBytes: 128 * 1024 * 1024, files: 2000 };

/** Where the longest batch that starts at `start` ends. */
function endOfBatch(files: readonly Pick<LiveFile, 'size'>[], start: number, sizes: MergeSizes): number {
  let end = start + 1;
  for (let bytes = files[start]!.size; end < files.length && end - start < sizes.files; end++) {
    bytes += files[end]!.size;
    if (bytes > sizes.targetBytes) break;
  }
  return end;
}

export const bytesIn = (files: readonly Pick<LiveFile, 'size'>[]): number =>
  files.reduce((sum, { size }) => sum + size, 0);

/** As many files as one merge may take, or one that is larger. */
export function batchesOf<File extends Pick<LiveFile, 'size'>>(files: readonly File[], sizes = MERGE_SIZES): File[][] {
  const batches: File[][] = [];
  for (let start = 0; start < files.length; start += batches.at(-1)!.length)
    batches.push(files.slice(start, endOfBatch(files, start, sizes)));
  return batches;
}

/**
 * The neighbours to merge, and each other file alone. A larger file joins in only once as much again has gathered
 * after it, so a record is rewritten a few times in its life, and not every hour.
 */
export function mergeGroups<File extends Pick<LiveFile, 'size'>>(
  files: readonly File[],
  sizes = MERGE_SIZES,
): File[][] {
  const groups: File[][] = [];
  for (let start = 0; start < files.length; start += groups.at(-1)!.length) {
    const group = files.slice(start, endOfBatch(files, start, sizes));
    const { size } = files[start]!;
    groups.push(size <= sizes.smallBytes || bytesIn(group) >= 2 * size ? group : group.slice(0, 1));
  }
  return groups;
}

/** Merging this many small files takes about as long as writing one more. */
const BRIDGED_FILES = 16;

/** The chosen files of one log, with the few small ones between any two, so that they can be written as one. */
export function withBridges(files: readonly LiveFile[], isChosen: (file: LiveFile) => boolean): LiveFile[] {
  const chosen: LiveFile[] = [];
  let gap: LiveFile[] = [];
  for (const file of files) {
    if (isChosen(file)) {
      const isShort = gap.length <= BRIDGED_FILES && gap.every(({ size }) => size <= MERGE_SIZES.smallBytes);
      chosen.push(...(isShort && chosen.length > 0 ? gap : []), file);
      gap = [];
    } else gap.push(file);
  }
  return chosen;
}

const DAY_MS = 86_400_000;

/** The UTC day of a file's commits, or undefined if it is known to be empty. */
export const dayOf = ({ records, oldest, committedAt }: CommitHeader): number | undefined =>
  records === 0 || oldest === null ? undefined : Math.floor(committedAt / DAY_MS);

/**
 * Splits files wherever their columns or their day change, or a commit between them is missing. A file of one day's
 * commits is never touched again, and a short window reads little else.
 */
export function runsOf<File extends LiveFile & { readonly header: CommitHeader }>(
  files: readonly File[],
  isApart: (file: File) => boolean = () => false,
): File[][] {
  const runs: File[][] = [];
  let day: number | undefined;
  for (const file of files) {
    const previous = runs.at(-1)?.at(-1);
    const own = dayOf(file.header);
    const follows =
      previous?.last === file.from - 1 &&
      !isApart(previous) &&
      !isApart(file) &&
      (own === undefined || (day ?? own) === own) &&
      JSON.stringify(previous.header.columns) === JSON.stringify(file.header.columns);
    if (follows) runs.at(-1)!.push(file);
    else runs.push([file]);
    day = follows ? (day ?? own) : own;
  }
  return runs;
}

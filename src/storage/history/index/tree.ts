/**
 * The index's files, as a tree: the newest in the root, and older ones in pages that never change. A link to a page
 * sums up all that is under it, so a search opens only the pages that can match.
 */
import { getOwn, setOwn } from '../../../kernel/values.js';
import { mapAll } from '../../support/map-all.js';
import { fewIntervals, type Intervals } from '../intervals.js';
import type { DescribedFile } from './describe.js';

/** A file as the index stores it. `columns` is a key of the root's `layouts`. */
export type Entry = Omit<DescribedFile, 'key' | 'columns'> & { readonly columns: string };

export interface Summary {
  /** The first and the last commit of each log. */
  readonly logs: Readonly<Record<string, readonly [first: number, last: number]>>;
  readonly eventTimes: Intervals;
  readonly knownTimes: Intervals;
  readonly layouts: readonly string[];
  readonly rows: number;
  readonly size: number;
  /** Of the newest file. */
  readonly committedAt: number;
}

export interface Link extends Summary {
  readonly page: string;
  /** 0 for a page of files, and one more for each tier of links. */
  readonly level: number;
}

export interface Page {
  readonly files: readonly Entry[];
  readonly links: readonly Link[];
}

export type ReadPage = (name: string) => Promise<Page>;

/** Stores a page, and returns its name. */
export type WritePage = (page: Page) => Promise<string>;

export const summaryOf = (entry: Entry): Summary => ({
  logs: { [entry.log]: [entry.first, entry.last] },
  eventTimes: entry.eventTimes,
  knownTimes: entry.knownTimes,
  layouts: [entry.columns],
  rows: entry.rows,
  size: entry.size,
  committedAt: entry.committedAt,
});

export function summarize({ files, links }: Page): Summary {
  const all = [...files.map(summaryOf), ...links];
  const logs: Record<string, readonly [number, number]> = {};
  for (const [log, [first, last]] of all.flatMap((each) => Object.entries(each.logs))) {
    const [least, greatest] = getOwn(logs, log) ?? [first, last];
    setOwn(logs, log, [Math.min(least, first), Math.max(greatest, last)]);
  }
  const committedAt = all.reduce((newest, each) => Math.max(newest, each.committedAt), 0);
  const times = (kind: 'eventTimes' | 'knownTimes') =>
    fewIntervals(
      all.flatMap((each) => each[kind]),
      committedAt,
    );
  return {
    logs,
    eventTimes: times('eventTimes'),
    knownTimes: times('knownTimes'),
    layouts: [...new Set(all.flatMap(({ layouts }) => layouts))],
    rows: all.reduce((sum, { rows }) => sum + rows, 0),
    size: all.reduce((sum, { size }) => sum + size, 0),
    committedAt,
  };
}

/** The same tree, with each page that `isWanted` accepts replaced by what it holds, all the way down. */
export async function unfold(root: Page, isWanted: (link: Link) => boolean, read: ReadPage): Promise<Page> {
  let { files, links } = root;
  for (let wanted = links.filter(isWanted); wanted.length > 0; wanted = links.filter(isWanted)) {
    const pages = await mapAll(wanted, ({ page }) => read(page), { concurrency: 16 });
    files = files.concat(pages.flatMap((page) => page.files));
    links = links.filter((link) => !isWanted(link)).concat(pages.flatMap((page) => page.links));
  }
  return { files, links };
}

export interface TreeShape {
  /** The root keeps this many recent files, and fewer than a page more. */
  readonly rootFiles: number;
  readonly rootLinks: number;
  readonly pageFiles: number;
  readonly pageLinks: number;
}

export const TREE_SHAPE: TreeShape = { rootFiles: 64, rootLinks: 3, pageFiles: 32, pageLinks: 16 };

const MOST_PAGE_FILES = 1024;

/** The level of the one page that holds all the links for which the root has no room. */
const OVERFLOW = -1;

const byAge = (a: { committedAt: number }, b: { committedAt: number }): number => a.committedAt - b.committedAt;

/** Whole runs of `size` items, and what is left. */
function runsOf<Item>(items: readonly Item[], size: number, keep: number): [Item[][], Item[]] {
  const count = Math.max(0, Math.floor((items.length - keep) / size));
  const runs = Array.from({ length: count }, (_, run) => items.slice(run * size, (run + 1) * size));
  return [runs, items.slice(count * size)];
}

/** Every search reads the root, so a quiet source's older files leave it too, once there are this many. */
const STALE = { afterMs: 3 * 24 * 3_600_000, files: 4 };

/** The runs of files that leave the root, and those that stay. */
function splitRoot(entries: readonly Entry[], shape: TreeShape): [Entry[][], Entry[]] {
  const [runs, files] = runsOf(entries.toSorted(byAge), shape.pageFiles, shape.rootFiles);
  const stale = files.findIndex(({ committedAt }) => committedAt > files.at(-1)!.committedAt - STALE.afterMs);
  return stale < STALE.files ? [runs, files] : [[...runs, files.slice(0, stale)], files.slice(stale)];
}

/** The same tree, with a root of bounded size. */
export async function fold(root: Page, shape: TreeShape, read: ReadPage, write: WritePage): Promise<Page> {
  const store = (pages: readonly Page[], level: number): Promise<Link[]> =>
    mapAll(pages, async (page) => ({ ...summarize(page), page: await write(page), level }), { concurrency: 16 });

  const [runs, files] = splitRoot(root.files, shape);
  if (runs.length === 0 && root.links.length <= shape.rootLinks + 1) return root;
  // A busy source fills larger pages, each of few logs, so that a compaction of one log opens few.
  const leaving = runs.flat();
  const isBusy = runs.length > shape.pageLinks && leaving.at(-1)!.committedAt - leaving[0]!.committedAt < 3_600_000;
  if (isBusy) leaving.sort((a, b) => (a.log === b.log ? a.first - b.first : a.log < b.log ? -1 : 1));
  const [full, rest] = isBusy ? runsOf(leaving, Math.min(runs.length * 2, MOST_PAGE_FILES), 0) : [runs, []];
  const leaves = [...full, rest].filter((run) => run.length > 0).map((run) => ({ files: run, links: [] }));

  const kept = await unfold(root, ({ level }) => level === OVERFLOW, read);
  let links = [...kept.links, ...(await store(leaves, 0))];
  for (let level = 0; links.some((link) => link.level >= level); level++) {
    const tier = links.filter((link) => link.level === level).sort(byAge);
    const [groups, newest] = runsOf(tier, shape.pageLinks, shape.rootLinks);
    const parents = groups.map((group) => ({ files: [], links: group }));
    links = [...links.filter((link) => link.level !== level), ...newest, ...(await store(parents, level + 1))];
  }
  links.sort(byAge);
  if (links.length <= shape.rootLinks + 1) return { files, links };
  const older = links.splice(0, links.length - shape.rootLinks);
  return { files, links: [...(await store([{ files: [], links: older }], OVERFLOW)), ...links] };
}

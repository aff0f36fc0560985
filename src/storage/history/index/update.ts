/** Adds the logs' tails and the noted files to the index. Any number of indexers may run, and die, at once. */

import { getOwn, setOwn } from '../../../kernel/values.js';
import type { ObjectStore, Ports } from '../../ports.js';
import { Deadline } from '../../support/deadline.js';
import { digest } from '../../support/digest.js';
import { mapAll } from '../../support/map-all.js';
import { uniqueToken } from '../../support/token.js';
import { DamagedFile, orDamage } from '../damage.js';
import { IMPORT_LOG } from '../keys.js';
import { byCommit, type HistoryFile, LISTING_ATTEMPTS, listFrom } from '../listing.js';
import { type DescribedFile, describeFile } from './describe.js';
import { CLOSING_MS } from './notes.js';
import {
  deleteReplaced,
  EMPTY_ROOT,
  type Index,
  pageName,
  type Root,
  withIndex,
  writePage,
  writeRoot,
} from './root.js';
import { lastIndexed, listAwake, listTail, logsAwake } from './tail.js';
import { type Entry, fold, type Link, type Page, summarize, TREE_SHAPE, type TreeShape, unfold } from './tree.js';

/** How many files one version of the root may add. */
const ROUND_FILES = 20_000;
const BATCH_FILES = 64;
const WRITERS_KEPT = 16;

/** What was found in one log: files in order, with no gap between the index and those that are new. */
interface Survey {
  readonly log: string;
  readonly files: readonly DescribedFile[];
  readonly isComplete: boolean;
}

/** The files that now hold the commits of the log's notes, as far as the index reaches. */
async function listNoted(objects: ObjectStore, source: string, { root, notes }: Index, log: string) {
  const last = lastIndexed(root, log);
  const spans: [number, number][] = [];
  for (const note of notes.filter((each) => each.log === log && each.first <= last).sort(byCommit)) {
    const previous = spans.at(-1);
    if (previous && note.first <= previous[1] + 1) previous[1] = Math.max(previous[1], note.last);
    else spans.push([note.first, note.last]);
  }
  const list = ([from, through]: [number, number]) => listFrom(objects, source, log, from, Math.min(through, last));
  return (await mapAll(spans, list, { concurrency: 16 })).flat();
}

async function surveyLog(
  objects: ObjectStore,
  source: string,
  index: Index,
  log: string,
  take: (n: number) => boolean,
) {
  const noted = await listNoted(objects, source, index, log);
  const tail = await listTail(objects, source, index, log);
  const listed = [...new Map([...noted, ...tail].map((file) => [file.key, file])).values()].sort(byCommit);
  const files: DescribedFile[] = [];
  const describe = (file: HistoryFile) => describeFile(objects, file, 'thorough');
  for (let start = 0; start < listed.length; start += BATCH_FILES) {
    const batch = listed.slice(start, start + BATCH_FILES);
    // A note is cleared only with all its log's others, so stopping among them would never get further.
    if (!take(batch.length) && start > noted.length) break;
    const described = await mapAll(batch, describe, { concurrency: 16 });
    const gone = described.indexOf(undefined);
    files.push(...(described.slice(0, gone < 0 ? undefined : gone) as DescribedFile[]));
    if (gone >= 0) break;
  }
  return { log, files, isComplete: files.length === listed.length };
}

/** Keeps the files that no other contains. Of two with one name, the first. */
function widest(entries: readonly Entry[]): Entry[] {
  const kept: Entry[] = [];
  for (const entry of entries.toSorted(byCommit)) {
    const previous = kept.at(-1);
    if (previous?.log !== entry.log || previous.last < entry.last) kept.push(entry);
    // A writer that stalled can create a commit again under a number that a compaction has freed. It is not history.
    else if (previous.first === entry.first && previous.last === entry.last && previous.token !== entry.token) {
      kept[kept.length - 1] = entry;
    }
  }
  return kept;
}

/** No earlier than the `recordsAt` of a cursor at the file's end, by which writers decide whether to leave a note. */
function activityOf({ format, first, rows, revision, committedAt }: DescribedFile, indexedSince: number): number {
  // A writer of format 1 leaves no notes, and may still be running when the index is begun.
  if (format === 1) return Math.max(committedAt, indexedSince);
  const isFence = first > 0 && rows === 0 && revision === undefined;
  return isFence ? 0 : committedAt;
}

function logsAfter(root: Root, surveys: readonly Survey[], now: number): Pick<Root, 'since' | 'open' | 'closed'> {
  const since = root === EMPTY_ROOT ? now : root.since;
  const [open, closed] = [{ ...root.open }, { ...root.closed }];
  for (const { log, files, isComplete } of surveys) {
    const newest = files.findLast(({ last }) => last >= lastIndexed(root, log));
    if (newest) {
      const before = getOwn(open, log)?.activeAt ?? 0;
      const activeAt = files.reduce((latest, file) => Math.max(latest, activityOf(file, since)), before);
      setOwn(open, log, { first: newest.first, last: newest.last, activeAt });
      delete closed[log];
    }
    const state = getOwn(open, log);
    // An older release's command line may import at any time.
    if (state && isComplete && log !== IMPORT_LOG && now - state.activeAt > CLOSING_MS) {
      setOwn(closed, log, state.last);
      delete open[log];
    }
  }
  return { since, open, closed };
}

/** The next version of the root, with its pages stored. */
async function nextRoot(objects: ObjectStore, source: string, index: Index, found: DescribedFile[], shape: TreeShape) {
  const { root } = index;
  const writer = uniqueToken();
  const dropped: string[] = [];
  const read = (name: string): Promise<Page> => {
    dropped.push(name);
    return index.read(name);
  };
  let serial = 0;
  const write = async (page: Page): Promise<string> => {
    const name = pageName(index.version + 1, writer, serial++);
    await writePage(objects, source, name, page);
    return name;
  };

  const layouts = { ...root.layouts };
  const entries = found.map(({ key: _, columns, ...file }): Entry => {
    const layout = digest(columns);
    layouts[layout] = columns;
    return { ...file, columns: layout };
  });
  const replacing = entries.filter(({ log, first }) => first <= lastIndexed(root, log));
  const isTouched = ({ logs }: Link): boolean =>
    replacing.some(({ log, first, last }) => {
      const held = getOwn(logs, log);
      return held !== undefined && held[0] <= last && first <= held[1];
    });
  const { files, links } = await unfold(root, isTouched, read);
  const tree = await fold({ files: widest([...entries, ...files]), links }, shape, read, write);
  return {
    files: tree.files,
    links: tree.links,
    layouts: Object.fromEntries(summarize(tree).layouts.map((layout) => [layout, layouts[layout]!])),
    writers: [writer, ...root.writers].slice(0, WRITERS_KEPT),
    dropped,
  };
}

/** The logs to survey, those that have waited longest first. */
async function logsDue(objects: ObjectStore, source: string, index: Index, now: number): Promise<string[]> {
  const closed = Object.keys(index.root.closed);
  // In case a writer leaves no note, one closed log a minute is looked at anyway, and new logs are looked for hourly.
  const minute = Math.floor(now / 60_000);
  const checked = closed.slice(minute % closed.length).slice(0, 1);
  const awake = await (minute % 60 === 0 ? listAwake : logsAwake)(objects, source, index);
  const activeAt = (log: string): number => getOwn(index.root.open, log)?.activeAt ?? 0;
  const logs = new Set([...awake, ...checked]);
  return [...logs].sort((a, b) => activeAt(a) - activeAt(b));
}

/** Brings the index up to date, and says whether it got there. It loads no DuckDB, and takes no lease. */
export async function updateIndex(
  { objects, clock }: Pick<Ports, 'objects' | 'clock'>,
  source: string,
  deadline = Deadline.never(),
  shape = TREE_SHAPE,
): Promise<boolean> {
  // Before anything is listed: a log closes by how long it had been quiet when it was seen to have no tail.
  const now = clock.now();
  const done = new Set<string>();
  const damaged = new Map<string, DamagedFile>();

  async function round(index: Index): Promise<'done' | 'advanced' | 'raced'> {
    const { root, version, notes } = index;
    if (index.olderRoots.length > 0 && root !== EMPTY_ROOT) await deleteReplaced(objects, source, index, root);
    if (root === EMPTY_ROOT) done.clear();
    const logs = (await logsDue(objects, source, index, now)).filter((log) => !done.has(log) && !damaged.has(log));
    let taken = 0;
    const hasRoom = (): boolean => taken === 0 || (taken < ROUND_FILES && deadline.remainingMs > 0);
    const take = (files: number): boolean => {
      const hadRoom = hasRoom();
      taken += files;
      return hadRoom;
    };
    const survey = async (log: string) => {
      const found = hasRoom() ? await orDamage(surveyLog(objects, source, index, log, take)) : [];
      if (!(found instanceof DamagedFile)) return found;
      damaged.set(log, found);
      return [];
    };
    const surveys: Survey[] = (await mapAll(logs, survey, { concurrency: 4 })).flat();

    const found = surveys.flatMap(({ files }) => files);
    const state = logsAfter(root, surveys, now);
    if (found.length > 0 || Object.keys(state.open).length !== Object.keys(root.open).length) {
      const next = { ...state, ...(await nextRoot(objects, source, index, found, shape)) };
      if (!(await writeRoot(objects, source, version + 1, next))) return 'raced';
    }
    const complete = new Set(surveys.filter(({ isComplete }) => isComplete).map(({ log }) => log));
    const cleared = notes.filter(({ log }) => complete.has(log)).map(({ key }) => key);
    if (cleared.length > 0) await objects.delete(cleared);
    for (const log of complete) done.add(log);
    return logs.every((log) => complete.has(log) || damaged.has(log))
      ? 'done'
      : found.length > 0
        ? 'advanced'
        : 'raced';
  }

  for (let races = 0; races < LISTING_ATTEMPTS; ) {
    const outcome = await withIndex(objects, source, round);
    // A damaged log waits for its repair, and the others have not waited for it.
    if (outcome === 'done' && damaged.size > 0) throw [...damaged.values()][0];
    if (outcome === 'done') return true;
    if (deadline.shouldStop()) return false;
    if (outcome === 'raced') races++;
  }
  deadline.leaveUnfinished();
  return false;
}

/**
 * Holds the online store's place in each log against history. A commit is made only once the cursor is at the one
 * before, and the cursor moves only to a commit that exists. So a cursor that is further behind is from an older copy
 * of the online store, and one that is ahead shows that history has lost a file.
 */

import { type HeadwaterError, show } from '../../../kernel/errors.js';
import { getOwn } from '../../../kernel/values.js';
import { readDocument, updateDocument } from '../../../storage/documents.js';
import { readHeader } from '../../../storage/history/commit-file.js';
import { DamagedFile, orDamage } from '../../../storage/history/damage.js';
import type { CommitHeader } from '../../../storage/history/header.js';
import { currentFrontier } from '../../../storage/history/index/files.js';
import { withIndex } from '../../../storage/history/index/root.js';
import { logsAwake } from '../../../storage/history/index/tail.js';
import { commitKey, IMPORT_LOG } from '../../../storage/history/keys.js';
import { type Frontier, listFrom, reachFrom } from '../../../storage/history/listing.js';
import { behindHistory } from '../../../storage/registry/state.js';
import type { Store } from '../../../storage/store.js';
import { mapAll } from '../../../storage/support/map-all.js';
import { type Cursor, logCountKey, readCursor, readCursors } from './cursor.js';
import { listedLogs } from './open-logs.js';

/** The commit that the cursor of each open log has. */
async function appliedCommits(store: Store, source: string): Promise<[log: string, commit: number][]> {
  const logs = [...new Set([IMPORT_LOG, ...(await listedLogs(store, source))])];
  return (await readCursors(store, source, logs)).flatMap((cursor, index) =>
    cursor ? [[logs[index]!, cursor.commit]] : [],
  );
}

/** Throws unless history holds the last commit that each open log has applied. */
export async function checkLogEnds(store: Store, source: string): Promise<void> {
  const check = ([log, commit]: [string, number]) => listFrom(store.objects, source, log, commit, commit);
  await mapAll(await appliedCommits(store, source), check, { concurrency: 16 });
}

/** Where history ends, checked as by `checkLogEnds` but with no more listings. */
export async function checkedFrontier(store: Store, source: string): Promise<Frontier> {
  const applied = await appliedCommits(store, source);
  const frontier = await currentFrontier(store.objects, source);
  for (const [log, commit] of applied) {
    const end = getOwn(frontier, log) ?? -1;
    if (end < commit) await listFrom(store.objects, source, log, end + 1, commit);
  }
  return frontier;
}

/** `unfinished` is how a healthy log looks while its writer is at work, or after it has died. */
export type Standing = 'level' | 'unfinished' | 'behind';

/** `applied` is the commit that the log's cursor had beforehand, or -1. */
export async function standingOf(store: Store, source: string, log: string, applied: number): Promise<Standing> {
  const reach = await reachFrom(store.objects, source, log, applied + 1);
  if (reach <= applied) return 'level';
  if (reach > applied + 1)
    return reach > ((await readCursor(store, source, log))?.commit ?? -1) + 1 ? 'behind' : 'unfinished';
  if (applied >= 0) return 'unfinished';
  // A log takes its number from the online store before it is opened.
  const opening = await orDamage(readHeader(store.objects, commitKey(source, log, 0)));
  const { count = 0 } = (await readDocument<{ count: number }>(store.online, logCountKey(source))) ?? {};
  return opening && !(opening instanceof DamagedFile) && opening.logNumber > count ? 'behind' : 'unfinished';
}

/** The index closes logs in the order that they fell quiet, so an online store that has the last few has the rest. */
const CLOSED_CHECKED = 2;

/** Of the logs that history has open, and those that it closed last. */
export async function standingsOf(store: Store, source: string, onlyUnknown = false) {
  const logs = await withIndex(store.objects, source, async (index) => [
    ...new Set([
      ...(await logsAwake(store.objects, source, index)),
      ...Object.keys(index.root.closed).slice(-CLOSED_CHECKED),
    ]),
  ]);
  const cursors = await readCursors(store, source, logs);
  const stand = async (log: string, index: number): Promise<{ log: string; cursor?: Cursor; standing: Standing }[]> => {
    const cursor = cursors[index];
    if (cursor && onlyUnknown) return [];
    return [{ log, cursor, standing: await standingOf(store, source, log, cursor?.commit ?? -1) }];
  };
  return (await mapAll(logs, stand, { concurrency: 16 })).flat();
}

const behindLog = (source: string, log: string): HeadwaterError =>
  behindHistory(`log ${show(log)} of ${show(source)} has commits that it never took`);

/** A new log must not get the number of one that the online store has never heard of. */
export async function checkKnowsLogs(store: Store, source: string): Promise<void> {
  const unknown = await standingsOf(store, source, true);
  const missed = unknown.find(({ standing }) => standing === 'behind');
  if (missed) throw behindLog(source, missed.log);
}

/** A listing costs as much as a commit, so a writer at work trusts a cursor that has not gone back past its own last one. */
const TRUSTED_MS = 60_000;
const lastCommits = new WeakMap<object, Map<string, { readonly commit: number; readonly at: number }>>();

export function noteCommitted({ objects, clock }: Store, { source, log, commit }: CommitHeader): void {
  if (!lastCommits.has(objects)) lastCommits.set(objects, new Map());
  lastCommits.get(objects)!.set(`${source}/${log}`, { commit, at: clock.now() });
}

/** A compaction frees the numbers that it merges, and a commit made under one of them would be lost. */
export async function checkNotBehind(store: Store, { source, log, commit }: CommitHeader): Promise<void> {
  const last = lastCommits.get(store.objects)?.get(`${source}/${log}`);
  if (commit === 0 || (last && last.commit < commit && Math.abs(store.clock.now() - last.at) < TRUSTED_MS)) return;
  if ((await standingOf(store, source, log, commit - 1)) === 'behind') throw behindLog(source, log);
}

const importingKey = (source: string): string => `log/${source}/importing`;

/** Called before an import's commit is made. That tells one which is still running from one that a backup lacks. */
export async function noteImporting(store: Store, { source, commit }: CommitHeader): Promise<void> {
  await updateDocument<{ commit: number }>(store, importingKey(source), (old) =>
    old?.commit === commit ? undefined : { commit },
  );
}

export async function hasBegunImport(store: Store, source: string, commit: number): Promise<boolean> {
  return ((await readDocument<{ commit: number }>(store.online, importingKey(source)))?.commit ?? -1) >= commit;
}

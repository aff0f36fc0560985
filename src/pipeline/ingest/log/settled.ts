/**
 * Online items remember the last commit of each log, and would grow with every shard there has ever been. A mark
 * may go once its commit was finished so long ago that nobody can still be applying it.
 */

import { readDocument, updateDocument } from '../../../storage/documents.js';
import type { CommitHeader } from '../../../storage/history/header.js';
import { QUIET_MS } from '../../../storage/online/expiry.js';
import type { ReadableStore } from '../../../storage/store.js';
import { type Cursor, readCursor } from './cursor.js';

type Commits = readonly (readonly [logNumber: number, commit: number])[];

interface Settled {
  readonly settled: Commits;
  /** Finished by `seenAt`. */
  readonly finished: Commits;
  readonly seenAt: number;
}

const settledKey = (source: string): string => `log/${source}/settled`;

export async function noteFinished(store: ReadableStore, source: string, cursors: readonly Cursor[]): Promise<void> {
  const seenAt = store.clock.now();
  const finished = cursors.map(({ logNumber, commit }) => [logNumber, commit] as const);
  await updateDocument<Settled>(store, settledKey(source), (old) =>
    old && seenAt - old.seenAt < QUIET_MS ? undefined : { settled: old?.finished ?? [], finished, seenAt },
  );
}

const CACHE_MS = 10 * 60_000;
const cache = new WeakMap<object, Map<string, { readAt: number; settled: ReadonlyMap<number, number> }>>();

/** An old answer is still true, so it is kept for a while. */
export async function settledCommits(
  { online, clock }: ReadableStore,
  source: string,
): Promise<ReadonlyMap<number, number>> {
  if (!cache.has(online)) cache.set(online, new Map());
  const cached = cache.get(online)!.get(source);
  if (cached && clock.now() - cached.readAt < CACHE_MS) return cached.settled;
  const settled = new Map((await readDocument<Settled>(online, settledKey(source)))?.settled);
  cache.get(online)!.set(source, { readAt: clock.now(), settled });
  return settled;
}

/**
 * A process can outsleep the marks, as on a laptop that was shut. So one that applies an old commit looks at the
 * cursor again once it has read the items: if that has not passed the commit, they still had their marks.
 */
export async function isLongFinished(store: ReadableStore, header: CommitHeader): Promise<boolean> {
  if (store.clock.now() - header.committedAt < QUIET_MS / 2) return false;
  return ((await readCursor(store, header.source, header.log))?.commit ?? -1) >= header.commit;
}

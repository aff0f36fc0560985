/**
 * History is a set of commit logs, and comes first. A commit is one object, created under its log's next number
 * only if no other is there. Whoever finds that number taken finishes that commit, and then decides again.
 */

import { HeadwaterError, show } from '../../../kernel/errors.js';
import type { HistoryRecord, Layout } from '../../../kernel/layout.js';
import { type Commit, decodeCommit, encodeCommit, readHeader } from '../../../storage/history/commit-file.js';
import { type CommitHeader, HISTORY_FORMAT, storedColumns } from '../../../storage/history/header.js';
import { commitKey } from '../../../storage/history/keys.js';
import { listAllFiles } from '../../../storage/history/listing.js';
import type { ObjectBody } from '../../../storage/ports.js';
import { releasesOf, type Snapshot, servingRelease } from '../../../storage/registry/registry.js';
import type { Store } from '../../../storage/store.js';
import { untilSettled } from '../../../storage/support/retry.js';
import { uniqueToken } from '../../../storage/support/token.js';
import { lagsAfter } from './applied.js';
import { applyCommit, fitsInMemory } from './apply.js';
import { advanceCursor, type Cursor, nextLogNumber, readCursor } from './cursor.js';
import { measureBatch } from './measure.js';

/** The place of the commit that is being decided. */
export interface NextCommit {
  readonly source: string;
  readonly log: string;
  readonly commit: number;
  readonly previous: Cursor;
  readonly snapshot: Snapshot;
}

/** Brings the online store up to a commit. It must be safe to repeat. */
export type Apply = (snapshot: Snapshot) => Promise<unknown>;

/** What to do in a slot: commit something, or nothing; either way `result` is returned. */
export interface Decision<Result> {
  readonly result: Result;
  readonly commit?: { readonly header: CommitHeader; readonly body: ObjectBody; readonly apply: Apply };
}

/** How to finish a commit that some other attempt left. */
export type Recover = (store: Store, header: CommitHeader) => Promise<Apply | undefined>;

export interface LogRef {
  readonly source: string;
  readonly log: string;
  /** The default reads the commit into memory, and so refuses a large import. */
  readonly recover?: Recover;
}

export const recoverInMemory: Recover = async (store, header) => {
  if (!fitsInMemory(header)) {
    const remedy = 'Wait for it, or run it again if it stopped.';
    throw new HeadwaterError('unavailable', `An import into ${show(header.source)} is still being applied. ${remedy}`);
  }
  const key = commitKey(header.source, header.log, header.commit);
  const bytes = await store.objects.get(key);
  const commit = bytes && (await decodeCommit(bytes, key));
  return commit && ((snapshot) => applyCommit(store, snapshot, commit));
};

export function headerOf(
  store: Store,
  slot: NextCommit,
  layout: Layout,
  records: number,
  position?: string,
): CommitHeader {
  const { source, log, commit, previous, snapshot } = slot;
  return {
    format: HISTORY_FORMAT,
    source,
    log,
    logNumber: previous.logNumber,
    commit,
    token: uniqueToken(),
    // An opening commit has no epoch: its log must be visible before the registry is read.
    epoch: commit === 0 ? 0 : snapshot.epoch,
    committedAt: store.clock.now(),
    records: previous.records + records,
    position: position ?? previous.position,
    columns: storedColumns(layout),
  };
}

/** A commit of records that are in memory. `onApplied` hears how many writes lost a race. */
export function commitOf(
  store: Store,
  slot: NextCommit,
  draft: {
    layout: Layout;
    records: readonly HistoryRecord[];
    position?: string;
    onApplied?: (conflicts: number) => void;
  },
): NonNullable<Decision<unknown>['commit']> {
  const { layout, records, position, onApplied } = draft;
  const commit: Commit = { header: headerOf(store, slot, layout, records.length, position), records };
  const apply: Apply = async (snapshot) => {
    const conflicts = await applyCommit(store, snapshot, commit);
    onApplied?.(conflicts);
  };
  return { header: commit.header, body: encodeCommit(commit), apply };
}

/** Takes the slot with no records, so that no slower writer can. */
export function emptyCommit(
  store: Store,
  slot: NextCommit,
  position?: string,
): NonNullable<Decision<unknown>['commit']> {
  const [layout = []] = releasesOf(slot.snapshot).flatMap(({ loaded }) =>
    loaded.layouts.has(slot.source) ? [loaded.layouts.get(slot.source)!] : [],
  );
  return commitOf(store, slot, { layout, records: [], position });
}

/** False if the commit was already finished. That check comes last, so a compacted number is never applied again. */
async function finish(store: Store, header: CommitHeader, apply: Apply): Promise<boolean> {
  const cursor = await readCursor(store, header.source, header.log);
  if (cursor && cursor.commit >= header.commit) return false;
  await apply(await store.registry.current(header.epoch));
  await advanceCursor(store, header, await lagsAfter(store, cursor?.applied, header));
  return true;
}

async function finishStored(store: Store, { recover = recoverInMemory }: LogRef, header: CommitHeader): Promise<void> {
  const apply = await recover(store, header);
  if (apply) await finish(store, header, apply);
}

const stalled = (source: string): HeadwaterError =>
  new HeadwaterError('unavailable', `A write to ${show(source)} stalled, and may not have been stored. Send it again.`);

/** A compaction frees the numbers that it merges, so a writer that stalled can create one again. Readers ignore it. */
async function checkNotCompacted(store: Store, { source, log, commit }: CommitHeader): Promise<void> {
  const files = await listAllFiles(store.objects, source, log);
  if (files.some(({ first, last }) => first < last && first <= commit && commit <= last)) throw stalled(source);
}

async function tryCommit(
  store: Store,
  ref: LogRef,
  commit: NonNullable<Decision<unknown>['commit']>,
): Promise<boolean> {
  const { header, body, apply } = commit;
  const key = commitKey(ref.source, ref.log, header.commit);
  if (!(await store.objects.create(key, body))) {
    const stored = await readHeader(store.objects, key);
    // It was compacted since, and may have been this very commit, whose answer was lost. Deciding again could double it.
    if (!stored) throw stalled(ref.source);
    if (stored.token !== header.token) {
      await finishStored(store, ref, stored);
      return false;
    }
  }
  if (!(await finish(store, header, apply))) await checkNotCompacted(store, header);
  return true;
}

async function nextSlot(store: Store, ref: LogRef): Promise<NextCommit | undefined> {
  const { source, log } = ref;
  const previous = await readCursor(store, source, log);
  // A backfill fences the logs that it can list. One opened since must see its epoch by reading afresh.
  const snapshot = await (previous?.commit ? store.registry.current(previous.epoch) : store.registry.refresh());
  if (releasesOf(snapshot).length === 0) servingRelease(snapshot);
  if (previous) return { source, log, commit: previous.commit + 1, previous, snapshot };

  // With its cursor lost, a log would be written again from the start, into numbers that a compaction has freed.
  if ((await listAllFiles(store.objects, source, log)).some(({ last }) => last > 0)) {
    if (await readCursor(store, source, log)) return undefined;
    const message = `The online store has lost its place in the history of ${show(source)}. Run "headwater rebuild".`;
    throw new HeadwaterError('not_ready', message);
  }
  const opening = { logNumber: await nextLogNumber(store, source), commit: -1, records: 0, position: null, epoch: 0 };
  await tryCommit(store, ref, emptyCommit(store, { source, log, commit: 0, previous: opening, snapshot }));
  return undefined;
}

/** Returns once the commit is in history and applied. `decide` runs again whenever its slot is taken, or it returns undefined. */
export async function appendCommit<Result>(
  store: Store,
  ref: LogRef,
  decide: (slot: NextCommit) => Promise<Decision<Result> | undefined>,
): Promise<Result> {
  const appending = untilSettled(store.clock, `the history of ${show(ref.source)}`, async () => {
    const slot = await nextSlot(store, ref);
    const decision = slot && (await decide(slot));
    return decision?.commit && !(await tryCommit(store, ref, decision.commit)) ? undefined : decision;
  });
  return (await measureBatch(store, ref, appending)).result;
}

/** Makes `isPast` true of the log's cursor, by finishing its last commit or else with an empty one. */
export async function fence(
  store: Store,
  ref: LogRef,
  isPast: (cursor: Cursor) => boolean,
  position?: string,
): Promise<void> {
  await appendCommit(store, ref, async (slot) => ({
    result: true,
    commit: isPast(slot.previous) ? undefined : emptyCommit(store, slot, position),
  }));
}

/** Finishes the commit that a writer left behind, if there is one, and returns where the log stands. */
export async function catchUp(store: Store, ref: LogRef): Promise<Cursor | undefined> {
  const cursor = await readCursor(store, ref.source, ref.log);
  const header = await readHeader(store.objects, commitKey(ref.source, ref.log, (cursor?.commit ?? -1) + 1));
  if (!header) return cursor;
  await finishStored(store, ref, header);
  return readCursor(store, ref.source, ref.log);
}

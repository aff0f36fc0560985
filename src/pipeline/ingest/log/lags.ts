/**
 * Where the lags that leave a cursor are kept. They arrive as small runs, and are packed into blocks. A block's key
 * follows from its commits, so it is found with no listing. It is made once, and before its runs are deleted.
 */

import { confirmedNow } from '../../../storage/clock.js';
import { decodeDocument, encodeDocument } from '../../../storage/documents.js';
import { epochName } from '../../../storage/history/keys.js';
import { findParts } from '../../../storage/history/parts.js';
import type { ObjectInfo, ObjectStore } from '../../../storage/ports.js';
import type { Store } from '../../../storage/store.js';
import { Deadline } from '../../../storage/support/deadline.js';
import { mapAll } from '../../../storage/support/map-all.js';
import { APPLIED_PREFIX, type ApplyLags, appliedPrefix, readCursors } from './cursor.js';
import { openLogs } from './open-logs.js';

export const BLOCK_COMMITS = 10_000;
/** Of each log, in one run. A day adds far fewer. */
const OLDEST_CHECKED = 1000;
const TRANSFERS = { concurrency: 16 };

/** Commits from `first` to `last`. */
interface Span {
  readonly first: number;
  readonly last: number;
}

type Stored = Span & ObjectInfo;

/** No log's name has an equals sign. */
const BLOCKS = 'blocks=';

const blockStart = (commit: number): number => commit - (commit % BLOCK_COMMITS);

const blockKey = (source: string, log: string, first: number): string =>
  `${appliedPrefix(source, BLOCKS + log)}${epochName(first)}-${BLOCK_COMMITS}.json`;

async function listStored(objects: ObjectStore, prefix: string, limit?: number): Promise<Stored[]> {
  return (await objects.list(prefix, { limit })).flatMap((object) => {
    const [, first, count] = /(\d+)-(\d+)\.json$/.exec(object.key) ?? [];
    return first ? [{ ...object, first: Number(first), last: Number(first) + Number(count) - 1 }] : [];
  });
}

async function readLags(objects: ObjectStore, key: string): Promise<ApplyLags | undefined> {
  const bytes = await objects.get(key);
  return bytes && decodeDocument<ApplyLags>(bytes, key);
}

function readRuns(objects: ObjectStore, runs: readonly Stored[], { first, last }: Span) {
  const wanted = runs.filter((run) => run.first <= last && run.last >= first);
  return mapAll(wanted, ({ key }) => readLags(objects, key), TRANSFERS);
}

/** One lag for each commit of the span. One that was lost is 0. */
function joinRuns(runs: readonly (ApplyLags | undefined)[], { first, last }: Span): number[] {
  const lagsMs = Array<number>(last - first + 1).fill(0);
  for (const run of runs.filter((each) => each !== undefined)) {
    const end = Math.min(last, run.first + run.lagsMs.length - 1);
    for (let commit = Math.max(first, run.first); commit <= end; commit++)
      lagsMs[commit - first] = run.lagsMs[commit - run.first]!;
  }
  return lagsMs;
}

/** Reads spans that each lie in one block. `held` is what the cursor had, which must be read first. */
export function lagReader(objects: ObjectStore, source: string, log: string, held: ApplyLags | undefined) {
  let listing: Promise<Stored[]> | undefined;
  return async (span: Span): Promise<number[]> => {
    if (held && span.first >= held.first) return joinRuns([held], span);
    const readBlock = () => readLags(objects, blockKey(source, log, blockStart(span.first)));
    const block = await readBlock();
    if (block) return joinRuns([block], span);
    listing ??= listStored(objects, appliedPrefix(source, log));
    const runs = await readRuns(objects, await listing, span);
    // It may have been packed meanwhile.
    return joinRuns([...runs, held, await readBlock()], span);
  };
}

/** Packs, oldest first, the blocks that end before the commit `held`, from which the cursor has the lags. */
async function packLog(objects: ObjectStore, source: string, log: string, held: number, deadline: Deadline) {
  const end = blockStart(held);
  if (end === 0 || (await objects.get(blockKey(source, log, end - BLOCK_COMMITS), { lastBytes: 1 }))) return;
  let runs = await listStored(objects, appliedPrefix(source, log));
  for (let first = blockStart(runs[0]?.first ?? end); first < end; first += BLOCK_COMMITS) {
    const span = { first, last: first + BLOCK_COMMITS - 1 };
    const read = await readRuns(objects, runs, span);
    // Another process is at it.
    if (read.includes(undefined)) return;
    if (read.length > 0)
      await objects.create(blockKey(source, log, first), encodeDocument({ first, lagsMs: joinRuns(read, span) }));
    await objects.delete(runs.filter(({ last }) => last <= span.last).map(({ key }) => key));
    runs = runs.filter(({ last }) => last > span.last);
    if (span.last + 1 < end && deadline.shouldStop()) return;
  }
}

export async function packApplyTimes(store: Store, source: string, deadline = Deadline.never()): Promise<void> {
  const logs = [...(await openLogs(store, source)).logs.keys()];
  const cursors = await readCursors(store, source, logs);
  const pack = async (log: string, index: number): Promise<void> => {
    if (!deadline.shouldStop())
      await packLog(store.objects, source, log, cursors[index]?.applied?.first ?? 0, deadline);
  };
  await mapAll(logs, pack, { concurrency: 8 });
}

/** Deletes the lags of commits whose records retention has all removed. Nothing can ask for those again. */
export async function expireApplyTimes(store: Store, source: string, retentionMs: number, deadline = Deadline.never()) {
  const { objects, clock } = store;
  for (const folder of await objects.folders(`${APPLIED_PREFIX}${source}/`)) {
    const log = folder.replace(BLOCKS, '');
    for (const { key, first, last, modifiedAt } of await listStored(
      objects,
      appliedPrefix(source, folder),
      OLDEST_CHECKED,
    )) {
      if (confirmedNow(clock) - modifiedAt < retentionMs) continue;
      const { parts } = await findParts(objects, source, {
        log,
        after: { [log]: first - 1 },
        frontier: { [log]: last },
      });
      if (parts.length > 0) continue;
      await objects.delete([key]);
      if (deadline.shouldStop()) return;
    }
  }
}

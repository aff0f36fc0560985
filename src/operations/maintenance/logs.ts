/** Looks after a source's open logs: finishes the commits that writers abandoned, and closes logs that have gone idle. */

import { DAY_MS } from '../../kernel/time.js';
import { batchLog } from '../../pipeline/ingest/import/apply.js';
import { type Cursor, noteFinished, readCursor, readCursors } from '../../pipeline/ingest/log/cursor.js';
import { closeLog, finishCommit } from '../../pipeline/ingest/log/log.js';
import { noteClosed, openLogs } from '../../pipeline/ingest/log/open-logs.js';
import { readUnfinished } from '../../pipeline/ingest/log/passed-over.js';
import { IMPORT_LOG } from '../../storage/history/keys.js';
import { withLease } from '../../storage/lease.js';
import type { Store } from '../../storage/store.js';
import { tryAll } from '../../storage/support/try-all.js';

/** A commit that is younger is taken to be in its writer's hands. */
export const ABANDONED_MS = 30_000;
const IDLE_MS = DAY_MS;
const MOST_CLOSED_AT_ONCE = 200;
const LOGS_AT_ONCE = 16;

/** Returns where the log stands. */
async function finishAbandoned(store: Store, source: string, log: string, cursor: Cursor | undefined, ageMs: number) {
  const header = await readUnfinished(store, source, log, (cursor?.commit ?? -1) + 1);
  if (!header || (ageMs > 0 && Math.abs(store.clock.now() - header.committedAt) < ageMs)) return cursor;
  const finish = () => finishCommit(store, batchLog(source, log), header);
  // Maintenance starts every minute, and an import can take many.
  await (log === IMPORT_LOG ? withLease(store, `import/${source}`, finish) : finish());
  return readCursor(store, source, log);
}

/** `logs` is the list of open ones, begun at `since`. Only a stream's logs close: there are few others. */
async function closeIdle(
  store: Store,
  source: string,
  { logs, since }: Awaited<ReturnType<typeof openLogs>>,
  cursors: readonly (readonly [string, Cursor])[],
): Promise<void> {
  const idle = cursors.filter(
    ([, { position, activeAt = 0 }]) => position !== null && store.clock.now() - Math.max(activeAt, since) >= IDLE_MS,
  );
  if (idle.length === 0) return;
  const closedAt = new Map<string, number>();
  const close = async ([log, seen]: readonly [string, Cursor]): Promise<void> => {
    if (!seen.isClosed || logs.get(log)! > seen.commit) await closeLog(store, { source, log }, seen);
    const cursor = await readCursor(store, source, log);
    if (cursor?.isClosed) closedAt.set(log, cursor.commit);
  };
  await tryAll(idle.slice(0, MOST_CLOSED_AT_ONCE), close, LOGS_AT_ONCE);
  await noteClosed(store, source, closedAt);
}

/** Applies any live commit of that age that is in history but not yet online, as on a shard gone idle since a crash. */
export async function tendLiveLogs(store: Store, source: string, ageMs: number): Promise<void> {
  const open = await openLogs(store, source);
  // An import can run on a laptop for any time, so its marks are kept.
  const logs = [...open.logs.keys()].filter((log) => log !== IMPORT_LOG);
  const before = await readCursors(store, source, logs);
  const finish = async ([index, log]: [number, string]) => {
    const cursor = await finishAbandoned(store, source, log, before[index], ageMs);
    return cursor ? [[log, cursor] as const] : [];
  };
  const cursors = (await tryAll([...logs.entries()], finish, LOGS_AT_ONCE)).flat();
  await noteFinished(
    store,
    source,
    cursors.map(([, cursor]) => cursor),
  );
  await closeIdle(store, source, open, cursors);
}

export async function finishImport(store: Store, source: string, ageMs: number): Promise<void> {
  await finishAbandoned(store, source, IMPORT_LOG, await readCursor(store, source, IMPORT_LOG), ageMs);
}

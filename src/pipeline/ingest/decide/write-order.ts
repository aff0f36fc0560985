/**
 * Of two writes to a table the later wins, whatever their writers' clocks said. Both paths order them by time. So a
 * write waits out a small difference, and is stored twice past a large one: for now, and again after the future write.
 */
import type { HistoryRecord } from '../../../kernel/layout.js';
import { decodeOutline } from '../../../kernel/online/codec.js';
import { updatesOf } from '../../../kernel/online/updates.js';
import { kindOf } from '../../../kernel/sources/index.js';
import { checkCanDateRecords, isInFuture } from '../../../storage/clock.js';
import { sequenceOf } from '../../../storage/history/header.js';
import { itemKey } from '../../../storage/online/keys.js';
import { targetsOf } from '../../../storage/online/targets.js';
import type { Store } from '../../../storage/store.js';
import type { NextCommit } from '../log/commit.js';
import { readCursors } from '../log/cursor.js';
import { openLogs } from '../log/open-logs.js';
import { type IngestSchema, ingestSchemaOf } from '../schema.js';

/** Returns once the clock can date the commit's records. */
export async function inWriteOrder(store: Store, next: NextCommit): Promise<NextCommit> {
  const { clock } = store;
  const { snapshot, source } = next;
  checkCanDateRecords(clock);
  if (!kindOf(ingestSchemaOf(snapshot, source).source).isTable) return next;
  const cursors = await readCursors(store, source, [...(await openLogs(store, source)).logs.keys()]);
  const latest = Math.max(0, ...cursors.flatMap((cursor) => [cursor?.recordsAt ?? 0, cursor?.repeatAt ?? 0]));
  const now = clock.now();
  // A commit's records are known from the millisecond after it.
  if (isInFuture(latest, now)) return { ...next, repeatAt: latest + 2 };
  if (latest > now) await clock.sleep(latest + 2 - now);
  return next;
}

/** The writes that one from the future may come to outrank. Only a table that is online as it is written can tell. */
async function contested(
  store: Store,
  { snapshot, source }: NextCommit,
  schema: IngestSchema,
  writes: HistoryRecord[],
) {
  const [target] = targetsOf(snapshot, source, snapshot.epoch);
  if (!target || snapshot.next) return writes;
  const keys = writes.map((write) => {
    const [key] = updatesOf(target.view, schema.layout, [write]).keys();
    return itemKey(target.prefix, key!);
  });
  const distinct = [...new Set(keys)];
  const items = await store.online.get(distinct);
  const newest = new Map(items.map((item, index) => [distinct[index], item && decodeOutline(item.data).newest]));
  return writes.filter(({ eventTime }, index) => (newest.get(keys[index]) ?? -Infinity) >= eventTime);
}

export async function withRepeats(
  store: Store,
  next: NextCommit,
  schema: IngestSchema,
  records: HistoryRecord[],
): Promise<HistoryRecord[]> {
  const { repeatAt, previous } = next;
  // A redriven write has a position, and keeps the place of its first arrival.
  const writes = repeatAt === undefined ? [] : records.filter(({ position }) => position === null);
  if (writes.length === 0) return records;
  const repeats = (await contested(store, next, schema, writes)).map((write, index) => ({
    ...write,
    eventTime: schema.source.timestamp === null ? repeatAt! : write.eventTime,
    knownTime: repeatAt!,
    seq: sequenceOf(previous.logNumber, previous.records + records.length + index),
  }));
  return [...records, ...repeats];
}

/** Takes in records that come with no stream behind them: known from when they are committed. */
import type { ReadableStore, Store } from '../../storage/store.js';
import { uniqueToken } from '../../storage/support/token.js';
import { orReject, type Rejection } from './arrival.js';
import { readChanges } from './deduplication/changes.js';
import { recordReader } from './deduplication/events.js';
import { judge } from './deduplication/judge.js';
import { intakeOf } from './intake.js';
import { appendCommit, commitOf } from './log/append.js';
import { type Reject, setAside } from './rejects.js';
import type { IngestReport } from './report.js';

export const DIRECT_LOG = 'direct';

export interface SendResult {
  readonly accepted: number;
  readonly rejected: readonly Rejection[];
}

/** Sends parsed records to a source or table, by whatever route the store has for it. */
export type Send = (source: string, records: readonly unknown[]) => Promise<SendResult>;

/** The records that could not be used, without storing any. */
export async function checkRecords(
  store: ReadableStore,
  source: string,
  records: readonly unknown[],
): Promise<Rejection[]> {
  const intake = intakeOf(await store.registry.current(), source);
  const read = intake.source.kind === 'cdc' ? (record: unknown) => readChanges(intake, record) : recordReader(intake);
  const rejected: Rejection[] = [];
  for (const [index, record] of records.entries()) orReject<unknown>(rejected, index, () => read(record));
  return rejected;
}

function textOf(record: unknown): string {
  try {
    return JSON.stringify(record) ?? '';
  } catch {
    // It nests too deeply to spell; its sender has the reason and the record.
    return '';
  }
}

/** Keeps records that never had a place in a stream, so that `rejects` lists them and `redrive` can send them. */
export async function setAsideDirect(
  store: Store,
  source: string,
  bad: readonly { text: string; reason: string }[],
  origin: Pick<Reject, 'arrivedAt' | 'importId'> = { arrivedAt: store.clock.now() },
): Promise<void> {
  const records = bad.map(({ text, reason }) => ({
    position: uniqueToken(),
    ...origin,
    reason,
    data: Buffer.from(text).toString('base64'),
  }));
  await setAside(store.objects, { source, log: DIRECT_LOG, records });
  if (bad.length > 0) store.metrics?.record({ RecordsRejected: bad.length }, source);
}

/** On return the accepted records are durable, and visible to every lookup that starts afterwards. */
export async function sendRecords(
  store: Store,
  source: string,
  records: readonly unknown[],
  { log = DIRECT_LOG }: { log?: string } = {},
): Promise<SendResult & IngestReport> {
  intakeOf(await store.registry.current(), source);
  let knownTime = 0;
  const report = await appendCommit<IngestReport>(store, { source, log }, async (slot) => {
    const intake = intakeOf(slot.snapshot, source);
    // The next millisecond, because a lookup may already have been answered in this one.
    knownTime = store.clock.now() + 1;
    const judgement = await judge(
      store,
      slot,
      intake,
      records.map((record) => ({ record, knownTime, position: null })),
    );
    if (!judgement) return undefined;
    const result = {
      records: judgement.records,
      rejected: judgement.rejected.sort((a, b) => a.index - b.index),
      conflicts: 0,
    };
    if (result.records.length === 0) return { result };
    const onApplied = (conflicts: number) => Object.assign(result, { conflicts });
    return { result, commit: commitOf(store, slot, { layout: intake.layout, records: result.records, onApplied }) };
  });
  await setAsideDirect(
    store,
    source,
    report.rejected.map(({ index, reason }) => ({ text: textOf(records[index]), reason })),
  );
  // The records do not exist before their known time, and a timer may fire early.
  for (let waits = 0; waits < 3 && store.clock.now() < knownTime; waits++) await store.clock.sleep(1);
  return { ...report, accepted: records.length - report.rejected.length };
}

/** Takes in a batch from one shard or partition, exactly once however it is replayed or cut. */
import type { Store } from '../../storage/store.js';
import { type Arrival, orReject, type Rejection } from './arrival.js';
import { judge } from './deduplication/judge.js';
import { intakeOf } from './intake.js';
import { appendCommit, commitOf } from './log/append.js';
import { parseMessage } from './message.js';
import { setAside } from './rejects.js';
import type { IngestReport } from './report.js';

export interface StreamMessage {
  /** Sorts, as text, in the log's order. */
  readonly position: string;
  /** When the stream took it in; null where only the producer's clock is known. */
  readonly arrivedAt: number | null;
  /** Null or empty for a tombstone. */
  readonly data: Uint8Array | null;
}

export interface StreamBatch {
  readonly source: string;
  /** Names the shard or partition, in letters, digits, `_`, `-` and `.`. Its batches must come one at a time. */
  readonly log: string;
  readonly messages: readonly StreamMessage[];
}

function inOrder(messages: readonly StreamMessage[]): readonly StreamMessage[] {
  if (messages.every(({ position }, index) => index === 0 || position > messages[index - 1]!.position)) return messages;
  const sorted = messages.toSorted((a, b) => (a.position < b.position ? -1 : Number(a.position > b.position)));
  return sorted.filter(({ position }, index) => position !== sorted[index - 1]?.position);
}

/** Bad records are set aside, and their `index` is in the report. Any error means: send the whole batch again. */
export async function ingestStream(store: Store, { source, log, messages }: StreamBatch): Promise<IngestReport> {
  const ordered = inOrder(messages);
  return appendCommit<IngestReport>(store, { source, log }, async (slot) => {
    const done = slot.previous.position;
    const fresh = ordered.filter(({ position }) => done === null || position > done);
    if (fresh.length === 0) return { result: { records: [], rejected: [], conflicts: 0 } };

    const intake = intakeOf(slot.snapshot, source);
    const now = store.clock.now() + 1;
    const rejected: Rejection[] = [];
    const arrivals: (Arrival & { index: number })[] = [];
    fresh.forEach(({ data, arrivedAt, position }, index) => {
      const record = data?.length ? orReject(rejected, index, () => parseMessage(data)) : undefined;
      if (record !== undefined) arrivals.push({ record, knownTime: arrivedAt ?? now, position, index });
    });
    const judgement = await judge(store, slot, intake, arrivals);
    if (!judgement) return undefined;
    for (const { index, reason } of judgement.rejected) rejected.push({ index: arrivals[index]!.index, reason });

    // Before the commit, which puts them past any replay.
    const records = rejected.map(({ index, reason }) => {
      const { position, arrivedAt, data } = fresh[index]!;
      return { position, arrivedAt: arrivedAt ?? now, reason, data: Buffer.from(data!).toString('base64') };
    });
    await setAside(store.objects, { source, log, records });
    if (records.length > 0) store.metrics?.record({ RecordsRejected: records.length }, source);

    const places = new Map(rejected.length > 0 ? messages.map((message, index) => [message, index]) : []);
    const inBatch = rejected.map(({ index, reason }) => ({ index: places.get(fresh[index]!)!, reason }));
    const result: IngestReport = { records: judgement.records, rejected: inBatch, conflicts: 0 };
    const commit = commitOf(store, slot, {
      layout: intake.layout,
      records: judgement.records,
      position: fresh.at(-1)!.position,
      onApplied: (conflicts) => Object.assign(result, { conflicts }),
    });
    return { result, commit };
  });
}

/** Reads back when each commit was applied, which `advanceCursor` records. */

import { SYSTEM } from '../../../kernel/layout.js';
import { MAX_TIME } from '../../../kernel/time.js';
import { decodeDocument, encodeDocument } from '../../../storage/documents.js';
import { text } from '../../../storage/duckdb/text.js';
import type { Workspace } from '../../../storage/duckdb/workspace.js';
import { IMPORT_LOG } from '../../../storage/history/keys.js';
import { listLogs } from '../../../storage/history/listing.js';
import { LOG_COLUMN } from '../../../storage/history/scan.js';
import type { ObjectStore } from '../../../storage/ports.js';
import type { Store } from '../../../storage/store.js';
import { mapAll } from '../../../storage/support/map-all.js';
import { type ApplyLags, appliedKey, appliedPrefix, readCursor } from './cursor.js';

/** Timestamp: when the record's commit was wholly applied, or the end of time if it has not been. */
export const APPLIED_AT = '_hw_applied_at';

const MERGE_BELOW_BYTES = 256 * 1024;
const MERGE_FROM_FILES = 16;

async function readFiles(objects: ObjectStore, keys: readonly string[]): Promise<ApplyLags[] | undefined> {
  const files = await mapAll(keys, (key) => objects.get(key), { concurrency: 32 });
  if (files.includes(undefined)) return undefined;
  return files.map((bytes, index) => decodeDocument<ApplyLags>(bytes!, keys[index]!));
}

async function readLags(store: Store, source: string, log: string) {
  // First, as lags leave the cursor only once they are in an object.
  const cursor = await readCursor(store, source, log);
  let runs: ApplyLags[] | undefined;
  while (!runs) {
    const keys = (await store.objects.list(appliedPrefix(source, log))).map(({ key }) => key);
    runs = await readFiles(store.objects, keys);
  }
  const lags = new Map<number, number>();
  for (const { first, lagsMs } of [...runs, ...(cursor?.applied ? [cursor.applied] : [])]) {
    for (const [index, lag] of lagsMs.entries()) lags.set(first + index, lag);
  }
  return { lags, finished: cursor?.commit ?? -1 };
}

/** A view of a history relation with `APPLIED_AT` added. A commit whose time was lost counts as applied when made. */
export async function withApplyTimes(workspace: Workspace, store: Store, source: string, history: string) {
  const writer = await workspace.createTable('lags', [
    { name: LOG_COLUMN, type: 'string' },
    { name: SYSTEM.commit, type: 'int' },
    { name: '_hw_lag', type: 'int' },
  ]);
  const unfinished = ['false'];
  for (const log of await listLogs(store.objects, source)) {
    const { lags, finished } = await readLags(store, source, log);
    writer.append([Array(lags.size).fill(log), [...lags.keys()], [...lags.values()]]);
    unfinished.push(`${LOG_COLUMN} = ${text(log)} AND ${SYSTEM.commit} > ${finished}`);
  }
  writer.close();
  const view = workspace.name('applied');
  await workspace.run(`CREATE VIEW ${view} AS SELECT * EXCLUDE (_hw_lag),
    epoch_ms(CASE WHEN ${unfinished.join(' OR ')} THEN ${MAX_TIME}
      ELSE epoch_ms(${SYSTEM.committedAt}) + coalesce(_hw_lag, 0) END) AS ${APPLIED_AT}
    FROM ${history} LEFT JOIN ${writer.table} USING (${LOG_COLUMN}, ${SYSTEM.commit})`);
  return view;
}

export const IS_IMPORTED = `${LOG_COLUMN} = ${text(IMPORT_LOG)}`;

/** A view of `history` in which no record is known before the time that the SQL expression gives for it. */
export async function knownNoEarlierThan(workspace: Workspace, history: string, time: string): Promise<string> {
  const view = workspace.name('delayed');
  await workspace.run(`CREATE VIEW ${view} AS
    SELECT * REPLACE (greatest(${SYSTEM.knownTime}, ${time}) AS ${SYSTEM.knownTime}) FROM ${history}`);
  return view;
}

/** History as lookups saw it: a live record is known from when the store applied it. */
export async function asServed(workspace: Workspace, store: Store, source: string, history: string): Promise<string> {
  const applied = await withApplyTimes(workspace, store, source, history);
  return knownNoEarlierThan(workspace, applied, `CASE WHEN NOT (${IS_IMPORTED}) THEN ${APPLIED_AT} END`);
}

/** Joins each log's small files of lags, so that reading them all stays cheap. */
export async function mergeApplyTimes({ objects }: Store, source: string): Promise<void> {
  for (const log of await listLogs(objects, source)) {
    const listed = await objects.list(appliedPrefix(source, log));
    const keys = listed.filter(({ size }) => size < MERGE_BELOW_BYTES).map(({ key }) => key);
    const runs = keys.length >= MERGE_FROM_FILES ? await readFiles(objects, keys) : undefined;
    if (!runs) continue;
    const merged: ApplyLags[] = [];
    for (const run of runs) {
      const last = merged.at(-1);
      if (!last || last.first + last.lagsMs.length < run.first) merged.push(run);
      else {
        const rest = run.lagsMs.slice(last.first + last.lagsMs.length - run.first);
        merged[merged.length - 1] = { first: last.first, lagsMs: last.lagsMs.concat(rest) };
      }
    }
    const kept = merged.map((run) => appliedKey(source, log, run));
    for (const [index, run] of merged.entries()) await objects.put(kept[index]!, encodeDocument(run));
    await objects.delete(keys.filter((key) => !kept.includes(key)));
  }
}

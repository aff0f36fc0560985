/** Makes id claims and row versions agree with history again, while writers may be using them. */

import { CHANGE, indexIn, SYSTEM } from '../../kernel/layout.js';
import {
  CLAIM_LIFE_MS,
  type Claim,
  type Claims,
  COPY_WINDOW_MS,
  claimKey,
  commitOwner,
  streamOwner,
  withClaim,
} from '../../pipeline/ingest/deduplication/claims.js';
import { type Lock, lockableWrite, readLockable } from '../../pipeline/ingest/deduplication/lockable.js';
import { type RowVersion, rowKey, versionReader } from '../../pipeline/ingest/deduplication/rows.js';
import { readCursor } from '../../pipeline/ingest/log/cursor.js';
import { confirmedNow } from '../../storage/clock.js';
import { identifier, literal } from '../../storage/duckdb/text.js';
import { transpose, type Workspace } from '../../storage/duckdb/workspace.js';
import { recordsOf } from '../../storage/history/records.js';
import { LOG_COLUMN } from '../../storage/history/scan.js';
import { idColumns, type Judging } from '../../storage/registry/judging.js';
import type { Store } from '../../storage/store.js';
import { untilSettled } from '../../storage/support/retry.js';
import type { WholeHistory } from './whole-history.js';

export type Repairs<T> = ReadonlyMap<string, (old: T | undefined) => T | undefined>;

/** Locks stay. An item that is left with nothing goes, as its key may be what is being erased. */
export async function repairLockables<T>(store: Store, source: string, repairs: Repairs<T>, expiresAt?: number) {
  const isHeld = async (lock: Lock | undefined): Promise<boolean> =>
    lock !== undefined && lock.commit > ((await readCursor(store, source, lock.log))?.commit ?? -1);
  // SQL gave them in no fixed order, and a simulated run must repeat.
  let pending = [...repairs.keys()].sort();
  if (pending.length === 0) return;
  await untilSettled(store.clock, 'the same ids or rows', async () => {
    const items = await store.online.get(pending);
    const writes = [];
    const emptied: string[] = [];
    for (const [index, key] of pending.entries()) {
      const { value: old, lock } = readLockable<T>(items[index]);
      const value = repairs.get(key)!(old);
      if (value === undefined && items[index] && !(await isHeld(lock))) emptied.push(key);
      if (JSON.stringify(value) !== JSON.stringify(old))
        writes.push(lockableWrite(key, { value, lock }, items[index], expiresAt));
    }
    const written = writes.length > 0 ? await store.online.put(writes) : [];
    const lost = new Set(writes.filter((_, index) => !written[index]).map(({ key }) => key));
    if (emptied.length > 0) await store.online.delete(emptied.filter((key) => !lost.has(key)));
    pending = [...lost];
    return pending.length === 0 ? true : undefined;
  });
}

/** A test for the records that were judged with a column as their id. */
function hadIdSql(judging: readonly Judging[], column: string): string {
  const arms = judging
    .slice(1)
    .map(({ epoch }, index) => `WHEN ${SYSTEM.epoch} < ${epoch} THEN ${judging[index]!.id === column}`);
  return arms.length === 0 ? 'true' : `CASE ${arms.join(' ')} ELSE ${judging.at(-1)!.id === column} END`;
}

/** Streams the claims that records made, by key. `from` has the columns of a history relation. */
async function* claimsOf(workspace: Workspace, { source, judging }: WholeHistory, from: string, column: string) {
  const id = identifier(column);
  const { knownTime, position, commit, committedAt, status } = SYSTEM;
  const query = `SELECT ${id}, ${knownTime}, ${position}, ${LOG_COLUMN}, ${commit} FROM ${from}
    WHERE ${id} IS NOT NULL AND ${status} <> 'duplicate' AND ${hadIdSql(judging, column)}
      AND (${position} IS NOT NULL OR epoch_ms(${knownTime}) >= epoch_ms(${committedAt}) - ${COPY_WINDOW_MS})`;
  for await (const columns of workspace.columns(query)) {
    const claims = new Map<string, Claim[]>();
    for (const [value, known, place, log, commit] of transpose(columns) as [
      string,
      number,
      string | null,
      string,
      number,
    ][]) {
      const owner = place === null ? commitOwner({ log, commit }) : streamOwner(log, place);
      const key = claimKey(source, value);
      claims.set(key, [...(claims.get(key) ?? []), { known, owner }]);
    }
    yield claims;
  }
}

async function changeClaims(
  store: Store,
  workspace: Workspace,
  history: WholeHistory,
  from: string,
  change: (old: Claims | undefined, claims: Claims) => Claims | undefined,
): Promise<void> {
  for (const column of idColumns(history.judging)) {
    for await (const claims of claimsOf(workspace, history, from, column)) {
      const repairs = new Map([...claims].map(([key, own]) => [key, (old: Claims | undefined) => change(old, own)]));
      await repairLockables(store, history.source, repairs, store.clock.now() + CLAIM_LIFE_MS);
    }
  }
}

export function restoreClaims(store: Store, workspace: Workspace, history: WholeHistory, from: string): Promise<void> {
  const recent = `(FROM ${from} WHERE ${SYSTEM.committedAt} >= ${literal(confirmedNow(store.clock) - CLAIM_LIFE_MS, 'timestamp')})`;
  return changeClaims(store, workspace, history, recent, (old, claims) =>
    claims.reduce<Claims | undefined>(withClaim, old),
  );
}

export function freeClaims(store: Store, workspace: Workspace, history: WholeHistory, from: string): Promise<void> {
  return changeClaims(store, workspace, history, from, (old, claims) => {
    const kept = old?.filter(({ owner }) => !claims.some((claim) => claim.owner === owner));
    return kept?.length ? kept : undefined;
  });
}

/** Streams the current version of each row in `from`, by key. */
export async function* currentRows(workspace: Workspace, { source, shape, layout }: WholeHistory, from: string) {
  const versionOf = versionReader(layout);
  const keyIndexes = shape.primaryKey.map((name) => indexIn(layout, name));
  const current = `${from} WHERE ${SYSTEM.status} = 'counted' QUALIFY row_number() OVER (
    PARTITION BY ${shape.primaryKey.map(identifier)} ORDER BY ${SYSTEM.knownTime} DESC, ${CHANGE.revision} DESC) = 1`;
  for await (const records of recordsOf(workspace, current, layout)) {
    const keyOf = (values: (typeof records)[number]['values']) =>
      rowKey(
        source,
        keyIndexes.map((index) => values[index]!),
      );
    yield new Map<string, RowVersion>(records.map((record) => [keyOf(record.values), versionOf(record)]));
  }
}

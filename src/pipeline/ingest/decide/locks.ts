/** Locks ids and rows for a commit that is being decided. */
import type { OnlineItem, OnlineWrite } from '../../../storage/ports.js';
import type { Store } from '../../../storage/store.js';
import { untilSettled } from '../../../storage/support/retry.js';
import { isSameLock, type Lock, type Lockable, lockableWrite, readLockable } from '../deduplication/lockable.js';
import type { NextCommit } from '../log/commit.js';
import { readCursor } from '../log/cursor.js';
import { fence } from '../log/log.js';

/** How many times to look again at another log's lock, before overruling its commit. */
const PATIENCE = 6;

export interface LockRequest<T> {
  readonly keys: readonly string[];
  /** What to write, given the value that is there; undefined to write nothing. */
  readonly change: (value: T | undefined, key: string) => Lockable<T> | undefined;
  /** Saves a read where most items are new. */
  readonly mostlyNew?: boolean;
  readonly expiresAt?: number;
}

export const lockOf = ({ log, commit }: NextCommit): Lock => ({ log, commit });

/** Learns how far the locks' logs have come. Once impatient, it fences them, so nobody waits on a dead writer. */
async function release(
  store: Store,
  source: string,
  locks: Map<string, number>,
  passed: Map<string, number>,
  impatient: boolean,
) {
  await Promise.all(
    [...locks].map(async ([log, commit]) => {
      if (impatient) await fence(store, { source, log }, (cursor) => cursor.commit >= commit);
      passed.set(log, (await readCursor(store, source, log))?.commit ?? -1);
    }),
  );
}

/** The items' values before the change, by key; or undefined if the commit's number has been taken meanwhile. */
export async function acquireLocks<T>(
  store: Store,
  next: NextCommit,
  request: LockRequest<T>,
): Promise<Map<string, T | undefined> | undefined> {
  const values = new Map<string, T | undefined>();
  // A lock is void if its commit was passed before the item was read.
  const passed = new Map([[next.log, next.previous.commit]]);
  let pending = request.keys;
  if (pending.length === 0) return values;

  const isOurs = await untilSettled(store.clock, 'the same ids or rows', async (attempt) => {
    const items: (OnlineItem | undefined)[] = attempt === 0 && request.mostlyNew ? [] : await store.online.get(pending);
    const locks = new Map<string, number>();
    const blocked: string[] = [];
    const writes: OnlineWrite[] = [];
    pending.forEach((key, index) => {
      const { value, lock } = readLockable<T>(items[index]);
      if (lock && !isSameLock(lock, next) && lock.commit > (passed.get(lock.log) ?? -1)) {
        locks.set(lock.log, Math.max(lock.commit, locks.get(lock.log) ?? 0));
        blocked.push(key);
        return;
      }
      values.set(key, value);
      const lockable = request.change(value, key);
      const isHeld = lockable?.lock && lockable.value === value && isSameLock(lock, next);
      if (lockable && !isHeld) writes.push(lockableWrite(key, lockable, items[index], request.expiresAt));
    });
    if (locks.has(next.log)) return false;
    const written = writes.length > 0 ? await store.online.put(writes) : [];
    await release(store, next.source, locks, passed, attempt >= PATIENCE);
    pending = [...blocked, ...writes.filter((_, index) => !written[index]).map(({ key }) => key)];
    return pending.length === 0 ? true : undefined;
  });
  return isOurs ? values : undefined;
}

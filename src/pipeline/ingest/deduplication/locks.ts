/** Takes guards for a commit that is being decided. */
import type { OnlineItem, OnlineWrite } from '../../../storage/ports.js';
import type { Store } from '../../../storage/store.js';
import { untilSettled } from '../../../storage/support/retry.js';
import { fence, type NextCommit } from '../log/append.js';
import { readCursor } from '../log/cursor.js';
import { type Guard, guardWrite, isSameLock, type Lock, readGuard } from './guards.js';

/** How many times to look again at another log's lock, before overruling its commit. */
const PATIENCE = 6;

export interface GuardRequest<T> {
  readonly keys: readonly string[];
  /** What to write, given the value that is there; undefined to write nothing. */
  readonly change: (value: T | undefined, key: string) => Guard<T> | undefined;
  /** Saves a read where most guards are new. */
  readonly mostlyNew?: boolean;
  readonly expiresAt?: number;
}

export const lockOf = ({ log, commit }: NextCommit): Lock => ({ log, commit });

/** Learns how far the locks' logs have come. Once impatient, it finishes or overrules the commits that hold them. */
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

/** The guards' values before the change, by key; or undefined if the slot has been taken meanwhile. */
export async function takeGuards<T>(
  store: Store,
  slot: NextCommit,
  request: GuardRequest<T>,
): Promise<Map<string, T | undefined> | undefined> {
  const values = new Map<string, T | undefined>();
  // A lock is void if its commit was passed before the guard was read.
  const passed = new Map([[slot.log, slot.previous.commit]]);
  let pending = request.keys;
  if (pending.length === 0) return values;

  const isOurs = await untilSettled(store.clock, 'the same ids or rows', async (attempt) => {
    const items: (OnlineItem | undefined)[] = attempt === 0 && request.mostlyNew ? [] : await store.online.get(pending);
    const locks = new Map<string, number>();
    const blocked: string[] = [];
    const writes: OnlineWrite[] = [];
    pending.forEach((key, index) => {
      const { value, lock } = readGuard<T>(items[index]);
      if (lock && !isSameLock(lock, slot) && lock.commit > (passed.get(lock.log) ?? -1)) {
        locks.set(lock.log, Math.max(lock.commit, locks.get(lock.log) ?? 0));
        blocked.push(key);
        return;
      }
      values.set(key, value);
      const guard = request.change(value, key);
      const isHeld = guard?.lock && guard.value === value && isSameLock(lock, slot);
      if (guard && !isHeld) writes.push(guardWrite(key, guard, items[index], request.expiresAt));
    });
    if (locks.has(slot.log)) return false;
    const written = writes.length > 0 ? await store.online.put(writes) : [];
    await release(store, slot.source, locks, passed, attempt >= PATIENCE);
    pending = [...blocked, ...writes.filter((_, index) => !written[index]).map(({ key }) => key)];
    return pending.length === 0 ? true : undefined;
  });
  return isOurs ? values : undefined;
}

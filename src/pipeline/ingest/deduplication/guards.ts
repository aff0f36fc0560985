/**
 * A guard is an online item that a status depends on: who has claimed an id, or a row's current version.
 *
 * A commit locks the guards that it reads, and writes them once it is in history. So a status is decided once,
 * against values that nobody can change meanwhile, and a commit that never happens leaves nothing behind.
 */

import { HeadwaterError } from '../../../kernel/errors.js';
import { decodeDocument, encodeDocument } from '../../../storage/documents.js';
import type { CommitHeader } from '../../../storage/history/header.js';
import type { OnlineItem, OnlineWrite } from '../../../storage/ports.js';
import type { ReadableStore } from '../../../storage/store.js';
import { digest } from '../../../storage/support/digest.js';
import { untilSettled } from '../../../storage/support/retry.js';
import { uniqueToken } from '../../../storage/support/token.js';

export interface Lock {
  readonly log: string;
  readonly commit: number;
}

export interface Guard<T> {
  readonly value?: T;
  readonly lock?: Lock;
}

export function readGuard<T>(item: OnlineItem | undefined): Guard<T> {
  return item ? decodeDocument<Guard<T>>(item.data, 'An id or a row in the online store') : {};
}

let lastBare: { readonly lock: Lock; readonly item: OnlineItem } | undefined;

/** A guard with a lock and no value. Its version follows from its content, so its holder knows it without a read. */
function bareLock({ log, commit }: Lock): OnlineItem {
  const lock = { log, commit };
  if (!lastBare || !isSameLock(lastBare.lock, lock)) {
    lastBare = { lock, item: { data: encodeDocument({ lock }), version: digest(lock) } };
  }
  return lastBare.item;
}

export function guardWrite<T>(
  key: string,
  guard: Guard<T>,
  old: OnlineItem | undefined,
  expiresAt?: number,
): OnlineWrite {
  const bare = guard.value === undefined && guard.lock ? bareLock(guard.lock) : undefined;
  const [data, version] = [bare?.data ?? encodeDocument(guard), bare?.version ?? uniqueToken()];
  return { key, data, version, expected: old?.version ?? null, expiresAt };
}

export const isSameLock = (lock: Lock | undefined, { log, commit }: Lock): boolean =>
  lock?.log === log && lock.commit === commit;

/** By key: the guard's new value, given its old one. It must keep a newer value, as it may be applied late or twice. */
export type Settlements<T> = ReadonlyMap<string, (old: T | undefined) => T>;

/** Settles, with no read, the guards that hold only the commit's lock. Gives the keys that may be left. */
async function settleBare<T>(store: ReadableStore, lock: Lock, settlements: Settlements<T>, expiresAt?: number) {
  const held = bareLock(lock);
  const writes = Array.from(settlements, ([key, settle]) =>
    guardWrite(key, { value: settle(undefined) }, held, expiresAt),
  );
  const written = await store.online.put(writes).catch((error: unknown): boolean[] => {
    // A write that was bound to fail its condition cannot tell that from a lost answer. A read will.
    if (error instanceof HeadwaterError && error.code === 'unavailable') return [];
    throw error;
  });
  return writes.filter((_, index) => !written[index]).map(({ key }) => key);
}

/** Writes what a commit decided, and lifts its locks. `mostlyNew` saves a read where most guards had no value. */
export async function settleGuards<T>(
  store: ReadableStore,
  header: CommitHeader,
  settlements: Settlements<T>,
  { expiresAt, mostlyNew = false }: { readonly expiresAt?: number; readonly mostlyNew?: boolean } = {},
): Promise<void> {
  if (settlements.size === 0) return;
  let pending = mostlyNew ? await settleBare(store, header, settlements, expiresAt) : [...settlements.keys()];
  if (pending.length === 0) return;
  await untilSettled(store.clock, 'the same ids or rows', async () => {
    const items = await store.online.get(pending);
    const written = await store.online.put(
      pending.map((key, index) => {
        const { value, lock } = readGuard<T>(items[index]);
        const guard = { value: settlements.get(key)!(value), lock: isSameLock(lock, header) ? undefined : lock };
        return guardWrite(key, guard, items[index], expiresAt);
      }),
    );
    pending = pending.filter((_, index) => !written[index]);
    return pending.length === 0 ? true : undefined;
  });
}

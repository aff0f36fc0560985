import { mkdirSync, rmdirSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const PAUSE_MS = 2;
/** The lock is held for a few milliseconds. One that outlasts this many pauses was left by a killed process. */
const MOST_PAUSES = 1000;

/** Gives the code of the error, if there was one. */
function attempt(change: (folder: string) => unknown, folder: string): string | undefined {
  try {
    return void change(folder);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code;
  }
}

function holderOf(lock: string): string | undefined {
  const stats = statSync(lock, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.ino} ${stats.ctimeNs}`;
}

async function acquire(lock: string): Promise<void> {
  let holder: string | undefined;
  for (let pauses = 0; attempt(mkdirSync, lock) === 'EEXIST'; pauses++) {
    const now = holderOf(lock);
    if (now !== holder) [holder, pauses] = [now, 0];
    if (pauses < MOST_PAUSES) await sleep(PAUSE_MS);
    // Only something else in the lock's place, or in it, would stop this.
    else if (attempt(rmdirSync, lock) && holderOf(lock) === holder) return;
  }
}

/** Runs brief work in one process at a time. `lock` is a folder that exists for as long as it runs. */
export async function withFileLock<T>(lock: string, work: () => T | Promise<T>): Promise<T> {
  await acquire(lock);
  try {
    return await work();
  } finally {
    attempt(rmdirSync, lock);
  }
}

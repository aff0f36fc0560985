import { mkdirSync, rmdirSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const PAUSE_MS = 2;
/** A turn lasts a few milliseconds. One that outlasts this many pauses was left by a killed process. */
const MOST_PAUSES = 1000;

/** Gives the code of the error, if there was one. */
function attempt(change: (folder: string) => unknown, folder: string): string | undefined {
  try {
    return void change(folder);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code;
  }
}

function holderOf(marker: string): string | undefined {
  const stats = statSync(marker, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.ino} ${stats.ctimeNs}`;
}

async function take(marker: string): Promise<void> {
  let holder: string | undefined;
  for (let pauses = 0; attempt(mkdirSync, marker) === 'EEXIST'; pauses++) {
    const now = holderOf(marker);
    if (now !== holder) [holder, pauses] = [now, 0];
    if (pauses < MOST_PAUSES) await sleep(PAUSE_MS);
    // Only something else in the marker's place, or in it, would stop this.
    else if (attempt(rmdirSync, marker) && holderOf(marker) === holder) return;
  }
}

/** Runs brief work in one process at a time. `marker` is a folder that exists for as long as it runs. */
export async function withFileLock<T>(marker: string, work: () => T | Promise<T>): Promise<T> {
  await take(marker);
  try {
    return await work();
  } finally {
    attempt(rmdirSync, marker);
  }
}

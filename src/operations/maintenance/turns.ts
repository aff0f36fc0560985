/** Bounds what the rewrites of several logs hold at once. Each fetches 32 files at a time. */
import type { LiveFile } from '../../storage/history/listing.js';
import { bytesIn } from '../../storage/history/runs.js';

export const LOGS_AT_ONCE = 4;

const LARGE_BYTES = 32 * 1024 * 1024;

export type Turns = <T>(files: readonly LiveFile[], rewrite: () => Promise<T>) => Promise<T>;

/** Small rewrites run at once. Large ones run in turn, as each may take all the memory that DuckDB is allowed. */
export function rewriteTurns(): Turns {
  let last: Promise<unknown> = Promise.resolve();
  return (files, rewrite) => {
    if (bytesIn(files) <= LARGE_BYTES) return rewrite();
    const turn = last.then(rewrite);
    last = turn.catch(() => 'Its caller has the error.');
    return turn;
  };
}

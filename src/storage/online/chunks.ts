/** Backfills and imports give a key a chunk at a time: one long write would lose every race with a hot key's traffic. */
import type { Store } from '../store.js';
import { applyUpdates, type KeyUpdate, type Mark } from './writer.js';

const CHUNK_ENTRIES = 2000;
/** A large state is read and written whole with each chunk, so small chunks would take quadratic time. */
const LARGE_STATE_CHUNK_ENTRIES = 50_000;
const MOST_CHUNKS = 2 ** 20;
/** A whole number of chunks of either size, so a key can be given in runs of this many entries. */
export const SEGMENT_ENTRIES = LARGE_STATE_CHUNK_ENTRIES;

const chunkEntries = ({ shape }: KeyUpdate): number =>
  shape.slots.some(({ state }) => state.isLarge) ? LARGE_STATE_CHUNK_ENTRIES : CHUNK_ENTRIES;

/**
 * Entries must be in order of event time and `seq`. Chunks are counted back from the newest, so a later run, which
 * drops more old entries, cuts at the same places. Each chunk has a mark, so all of a log's work must come this way.
 */
export async function applyInChunks(
  store: Store,
  updates: readonly KeyUpdate[],
  { logNumber, commit }: Mark,
  isUncut = false,
  laterEntries = 0,
): Promise<number> {
  const sizeOf = (update: KeyUpdate) => (isUncut ? Math.max(1, update.entries.length) : chunkEntries(update));
  const longest = updates.reduce((most, update) => Math.max(most, update.entries.length / sizeOf(update)), 1);
  const laterChunks = updates[0] ? laterEntries / chunkEntries(updates[0]) : 0;
  let conflicts = 0;
  for (let left = Math.ceil(longest) - 1; left >= 0; left--) {
    const chunks = updates.flatMap((update) => {
      const size = sizeOf(update);
      const end = update.entries.length - left * size;
      return end > 0 ? { ...update, entries: update.entries.slice(Math.max(0, end - size), end) } : [];
    });
    conflicts += await applyUpdates(store, chunks, {
      logNumber,
      commit: (commit + 1) * MOST_CHUNKS - 1 - laterChunks - left,
    });
  }
  return conflicts;
}

/** Which stream records history holds. Only history can say: a cursor also passes over what failed. */
import { parquetReadObjects } from 'hyparquet';
import { show } from '../../../kernel/errors.js';
import { SYSTEM } from '../../../kernel/layout.js';
import { readHeader } from '../../../storage/history/commit-file.js';
import { type LiveFile, listFrom } from '../../../storage/history/listing.js';
import type { Store } from '../../../storage/store.js';
import { untilSettled } from '../../../storage/support/retry.js';
import { readCursor } from '../log/cursor.js';

/** `choose` returns undefined if a compaction has taken a file away. */
function positionsIn(
  { objects, clock }: Store,
  source: string,
  choose: () => Promise<Iterable<LiveFile> | undefined>,
): Promise<Set<string>> {
  return untilSettled(clock, `the history of ${show(source)}`, async () => {
    const chosen = await choose();
    const positions = new Set<string>();
    for (const { key } of chosen ?? []) {
      const bytes = await objects.get(key);
      if (!bytes) return undefined;
      const rows = await parquetReadObjects({ file: new Uint8Array(bytes).buffer, columns: [SYSTEM.position] });
      for (const row of rows) positions.add(row[SYSTEM.position]);
    }
    return chosen && positions;
  });
}

/** At least the positions in a log's commits past `after`. */
export function positionsSince(store: Store, source: string, log: string, after: number): Promise<Set<string>> {
  const choose = async () =>
    (await listFrom(store.objects, source, log, Math.max(after, 0))).filter(({ last }) => last > after);
  return positionsIn(store, source, choose);
}

/** The end of a log, back to a file from before the position. Undefined if a compaction has taken that file away. */
async function filesReaching(store: Store, source: string, log: string, position: string) {
  const last = (await readCursor(store, source, log))?.commit ?? 0;
  for (let back = 16; ; back *= 8) {
    const files = await listFrom(store.objects, source, log, Math.max(0, last - back));
    if (back >= last) return files;
    const header = await readHeader(store.objects, files[0]!.key);
    if (!header || (header.position ?? '') < position) return header && files;
  }
}

/** At least those of `wanted` that a shard's log holds. Its headers' positions never fall, so few files are read. */
export function positionsAmong(
  store: Store,
  source: string,
  log: string,
  wanted: readonly string[],
): Promise<Set<string>> {
  return positionsIn(store, source, async () => {
    const files = wanted.length === 0 ? [] : await filesReaching(store, source, log, wanted.toSorted()[0]!);
    if (!files) return undefined;
    const reached = new Map<number, string>();
    const chosen = new Set<LiveFile>();
    for (const position of wanted) {
      let [low, high] = [0, files.length];
      while (low < high) {
        const middle = (low + high) >> 1;
        if (!reached.has(middle)) {
          const header = await readHeader(store.objects, files[middle]!.key);
          if (!header) return undefined;
          reached.set(middle, header.position ?? '');
        }
        if (reached.get(middle)! < position) low = middle + 1;
        else high = middle;
      }
      // The caller has seen the log pass every wanted position, so this listing was cut short by a compaction.
      if (low === files.length) return undefined;
      chosen.add(files[low]!);
    }
    return chosen;
  });
}

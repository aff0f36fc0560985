import { readDocument, updateDocument } from '../../storage/documents.js';
import { listEdits } from '../../storage/history/listing.js';
import { catchUpWithEdits } from '../../storage/history/rewrite.js';
import type { Store } from '../../storage/store.js';

/** A process that read a file before an erasure, wrote it back after, and died at once, has this long to do so. */
const STRAGGLER_MS = 24 * 3_600_000;

/** Looks for such files when an erasure or an undo is new, and once more later. Readers edit them meanwhile. */
export async function checkEdits(store: Store, source: string): Promise<void> {
  const newest = (await listEdits(store.objects, source)).at(-1) ?? 0;
  if (newest === 0) return;
  const key = `log/${source}/edits-checked`;
  const now = store.clock.now();
  type Checks = { readonly twice: number; readonly once: number; readonly at: number };
  const { twice = 0, once = 0, at = now } = (await readDocument<Checks>(store.online, key)) ?? {};
  const isDue = twice < once && now - at >= STRAGGLER_MS;
  if (!isDue && newest === once) return;
  await catchUpWithEdits(store, source, isDue ? twice : once);
  await updateDocument<Checks>(store, key, () => ({ twice: isDue ? once : twice, once: newest, at: now }));
}

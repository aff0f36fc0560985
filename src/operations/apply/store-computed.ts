import { outdatedColumns } from '../../kernel/computed.js';
import type { Definitions } from '../../storage/registry/definitions.js';
import type { Store } from '../../storage/store.js';
import type { CompactionOptions } from '../maintenance/compact.js';

/**
 * Stores the results of new and edited `computed` functions in history. It comes before the backfill, so that lookups
 * and training sets take the same values even from a function that reads the clock or the environment.
 */
export async function storeComputed(store: Store, before: Definitions, after: Definitions, options: CompactionOptions) {
  for (const [source, layout] of after.layouts) {
    if (outdatedColumns(layout, before.layouts.get(source) ?? []).length === 0) continue;
    await (await import('../maintenance/compact.js')).compactSource(store, source, options);
  }
}

/** Keeps history indexed in an embedded store where only commands run, and no maintenance. */
import { hasLongTail } from '../../storage/history/index/tail.js';
import { updateIndex } from '../../storage/history/index/update.js';
import { releasesOf } from '../../storage/registry/registry.js';
import type { Store } from '../../storage/store.js';

export async function indexLongTails(store: Store): Promise<void> {
  const [newest] = releasesOf(await store.registry.current());
  for (const source of newest?.loaded.catalog.sources.keys() ?? [])
    if (await hasLongTail(store.objects, source)) await updateIndex(store, source);
}

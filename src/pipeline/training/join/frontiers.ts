import { getOwn } from '../../../kernel/values.js';
import type { Frontier } from '../../../storage/history/listing.js';
import { LAST_PUBLISH, listPublishes } from '../../../storage/history/publishes.js';
import type { Store } from '../../../storage/store.js';
import { checkedFrontier } from '../../ingest/log/place.js';

/** The registry says where to start listing: any publish older than those that it names is listed already. */
async function lastPublishOf(store: Store, table: string): Promise<number> {
  const { published, publishing } = await store.registry.current();
  const named = publishing.find((publish) => publish.table === table) ?? getOwn(published, table);
  const after = (named?.epoch ?? 1) - 1;
  return (await listPublishes(store.objects, table, Infinity, after)).at(-1)?.epoch ?? after;
}

/** Where a source's history ends now. For a table that waits for publishes, it has the `LAST_PUBLISH` too. */
export async function frontierNow(store: Store, source: string, isPublished: boolean): Promise<Frontier> {
  // First, as a publish is listed only once all its commits are there.
  const publish = isPublished && { [LAST_PUBLISH]: await lastPublishOf(store, source) };
  return { ...(await checkedFrontier(store, source)), ...publish };
}

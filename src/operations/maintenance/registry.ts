/** Clears away what old states of the registry leave. Their feature files stay in the object store, for training sets. */

import { DAY_MS } from '../../kernel/time.js';
import { partKeys } from '../../storage/blobs.js';
import { confirmedNow } from '../../storage/clock.js';
import { releasesOf } from '../../storage/registry/registry.js';
import { decodeRegistry, definitionsKey, REGISTRY_BACKUP_PREFIX } from '../../storage/registry/state.js';
import { saveDefinitions } from '../../storage/registry/update.js';
import type { Store } from '../../storage/store.js';
import type { Deadline } from '../../storage/support/deadline.js';
import { mapAll } from '../../storage/support/map-all.js';
import { LOOKUP_RETENTION_MS } from '../audit/lookup-log.js';

/** The audit reads the state under which each logged lookup was answered. */
const KEPT_MS = LOOKUP_RETENTION_MS + DAY_MS;
const COPIES_AT_ONCE = 200;
/** An old feature file can be applied again at any moment. Until then, that or the next run takes the expiry back. */
const GRACE_MS = 7 * DAY_MS;

/** Deletes the copies that were replaced long ago, and the online items of feature files that only they name. */
export async function pruneRegistry(store: Store, deadline: Deadline): Promise<void> {
  const { objects, online, clock } = store;
  for (;;) {
    const copies = await objects.list(REGISTRY_BACKUP_PREFIX, { limit: COPIES_AT_ONCE + 1 });
    const old = copies
      .filter((_, index) => confirmedNow(clock) - (copies[index + 1]?.modifiedAt ?? Infinity) >= KEPT_MS)
      .map(({ key }) => key);
    const itemsOf = async (key: string): Promise<string[]> => {
      const bytes = await objects.get(key);
      const { serving, next } = bytes ? decodeRegistry(bytes, key) : {};
      const inUse = releasesOf(await store.registry.current()).map(({ definitions }) => definitions);
      return [serving, next].flatMap((release) =>
        release && !inUse.includes(release.definitions)
          ? partKeys(definitionsKey(release.definitions), release.parts)
          : [],
      );
    };
    const unused = new Set((await mapAll(old, itemsOf, { concurrency: 16 })).flat());
    await online.expire([...unused], clock.now() + GRACE_MS);
    await objects.delete(old);
    if (old.length < COPIES_AT_ONCE || deadline.shouldStop()) break;
  }
  for (const { loaded } of releasesOf(await store.registry.refresh())) await saveDefinitions(store, loaded);
}

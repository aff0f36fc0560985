import { getOwn } from '../../kernel/values.js';
import { unlessUnloadable } from '../../storage/registry/definitions.js';
import { type Judging, withJudging } from '../../storage/registry/judging.js';
import { recordedSource, type Snapshot } from '../../storage/registry/registry.js';
import { decodeRegistry, REGISTRY_BACKUP_PREFIX } from '../../storage/registry/state.js';
import { backupKey, readDefinitions } from '../../storage/registry/update.js';
import type { Store } from '../../storage/store.js';
import { mapAll } from '../../storage/support/map-all.js';

/** How a source was judged from an epoch on. Release 0.1.0 kept no list, so its part comes from the registry's copies. */
export async function judgingSince(store: Store, snapshot: Snapshot, source: string, since: number) {
  const listed = getOwn(snapshot.sources, source)!.judging ?? [];
  const until = listed[0]?.epoch ?? snapshot.epoch + 1;
  if (until <= since) return listed;
  const copies = await store.objects.list(REGISTRY_BACKUP_PREFIX, { after: backupKey(Math.max(0, since - 1)) });
  const read = async ({ key }: { key: string }) => {
    const bytes = key < backupKey(until) ? await store.objects.get(key) : undefined;
    return bytes ? [decodeRegistry(bytes, key)] : [];
  };
  let found: readonly Judging[] = [];
  let last: string | undefined;
  for (const { epoch, next, serving } of (await mapAll(copies, read, { concurrency: 16 })).flat()) {
    const id = (next ?? serving)?.definitions;
    if (id === undefined || id === last) continue;
    last = id;
    const plan = (await readDefinitions(store, id).catch(unlessUnloadable))?.catalog.sources.get(source);
    if (plan) found = withJudging(found, epoch, plan);
  }
  const current = recordedSource(snapshot, source);
  return listed.length > 0 || !current ? [...found, ...listed] : withJudging(found, snapshot.epoch, current);
}

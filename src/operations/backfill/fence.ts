import type { ViewPlan } from '../../kernel/plan.js';
import { batchLog } from '../../pipeline/ingest/import/apply.js';
import { fence } from '../../pipeline/ingest/log/log.js';
import { openLogs } from '../../pipeline/ingest/log/open-logs.js';
import { checkLogEnds } from '../../pipeline/ingest/log/place.js';
import { encodeDocument } from '../../storage/documents.js';
import { needsPublish, publishKey } from '../../storage/history/publishes.js';
import type { Snapshot } from '../../storage/registry/registry.js';
import type { RegistryState } from '../../storage/registry/state.js';
import type { Store } from '../../storage/store.js';
import { mapAll } from '../../storage/support/map-all.js';
import { generationOf } from './reading.js';

/** Afterwards no commit of the source is unfinished, or can still be made, from before `epoch`. */
export async function fenceLogs(store: Store, source: string, epoch: number): Promise<void> {
  await store.registry.current(epoch);
  const logs = (await openLogs(store, source)).logs.keys();
  await mapAll(logs, (log) => fence(store, batchLog(source, log), (cursor) => cursor.epoch >= epoch), {
    concurrency: 16,
  });
  await checkLogEnds(store, source);
}

/** Closes a table's publishes that are under way, and puts them where training sets read them. */
export async function sealPublishes(store: Store, { publishing }: RegistryState, table: string): Promise<void> {
  for (const publish of publishing.filter((pending) => pending.table === table)) {
    await fenceLogs(store, table, publish.epoch);
    await store.objects.create(publishKey(table, publish), encodeDocument({}));
  }
}

/** Afterwards history holds all that these views of one source are to be filled with. */
export function closeHistory(store: Store, snapshot: Snapshot, views: readonly ViewPlan[]): Promise<void> {
  const view = views[0]!;
  if (needsPublish(view)) return sealPublishes(store, snapshot, view.name);
  return fenceLogs(store, view.source.name, Math.max(...views.map((each) => generationOf(snapshot.next!, each))));
}

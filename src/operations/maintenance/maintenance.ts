/** Finishes what writers left behind. It runs every minute on AWS, and in `dev`. */

import { batchLog } from '../../pipeline/ingest/import/apply.js';
import type { Cursor } from '../../pipeline/ingest/log/cursor.js';
import { noteFinished } from '../../pipeline/ingest/log/cursor.js';
import { catchUp } from '../../pipeline/ingest/log/log.js';
import { IMPORT_LOG } from '../../storage/history/keys.js';
import { listLogs } from '../../storage/history/listing.js';
import { withLease } from '../../storage/lease.js';
import { releasesOf } from '../../storage/registry/registry.js';
import type { Store } from '../../storage/store.js';
import { tryAll } from '../../storage/support/try-all.js';
import { finishChanges, hasUnfinished } from '../finish-changes.js';
import type { Delegate } from '../releases/next-release.js';
import { dropRetired } from '../releases/retired.js';
import { importDrops, waitingDrops } from '../tables/drops.js';
import { scheduledJobs } from './jobs.js';
import { runDueJobs } from './schedule.js';

/** Applies any commit that is in history but not yet online, as on a shard that has gone idle since a crash. */
export async function finishCommits(store: Store, source: string): Promise<void> {
  const logs = await listLogs(store.objects, source);
  const cursors = await tryAll(logs, (log) => catchUp(store, batchLog(source, log)), 16);
  // An import can run on a laptop for any time, so its marks are kept.
  const streams = cursors.filter(
    (cursor, index): cursor is Cursor => cursor !== undefined && logs[index] !== IMPORT_LOG,
  );
  await noteFinished(store, source, streams);
}

async function takeDrops(store: Store, source: string): Promise<void> {
  if ((await waitingDrops(store.objects, source)).length === 0) return;
  await withLease(store, `drops/${source}`, () => importDrops(store, source));
}

export async function runMaintenance(store: Store, delegate?: Delegate): Promise<void> {
  const snapshot = await store.registry.refresh();
  const sources = new Set(releasesOf(snapshot).flatMap(({ loaded }) => [...loaded.catalog.sources.keys()]));
  // Maintenance starts every minute, and a fill can take many.
  const steps = [
    ...[...sources].map((source) => () => finishCommits(store, source)),
    () => hasUnfinished(snapshot) && withLease(store, 'changes', () => finishChanges(store, undefined, delegate)),
    ...[...sources].map((source) => () => takeDrops(store, source)),
    () => snapshot.serving && runDueJobs(store, scheduledJobs(snapshot.serving.loaded.catalog, delegate)),
    () => dropRetired(store),
  ];
  await tryAll(steps, (step: () => unknown) => step());
}

/** The release that is being filled: what it needs, and the switch to it. */

import type { ViewPlan } from '../../kernel/plan.js';
import { checkLogEnds } from '../../pipeline/ingest/log/place.js';
import { listLogs } from '../../storage/history/listing.js';
import type { Snapshot } from '../../storage/registry/registry.js';
import type { Release } from '../../storage/registry/state.js';
import { updateRegistry } from '../../storage/registry/update.js';
import type { Store } from '../../storage/store.js';
import { isUnfilled } from './generations.js';

/** The next release's views that need records from history, in one group for each source. */
export async function viewsToFill(store: Store, snapshot: Snapshot): Promise<ViewPlan[][]> {
  const next = snapshot.next!;
  const { views, sources } = next.loaded.catalog;
  const unfilled = [...views.values()].filter(
    (view) => view.publish !== 'offline' && isUnfilled(snapshot, next, view.name),
  );
  const groups: ViewPlan[][] = [];
  for (const source of sources.values()) {
    const group = unfilled.filter((view) => view.source === source);
    if (group.length === 0) continue;
    if ((await listLogs(store.objects, source.name)).length > 0) groups.push(group);
    else await checkLogEnds(store, source.name);
  }
  return groups;
}

/** Lookups move to a filled release, unless another has taken its place meanwhile. */
export async function switchTo(store: Store, filled: Pick<Release, 'definitions' | 'views'>): Promise<void> {
  await updateRegistry(store, ({ next, ...state }) =>
    next?.definitions === filled.definitions && JSON.stringify(next.views) === JSON.stringify(filled.views)
      ? { ...state, serving: next, next: null }
      : null,
  );
}

/** Takes a large fill elsewhere, and says whether it did. Whoever finishes that fill makes the switch. */
export type Delegate = (snapshot: Snapshot) => Promise<boolean>;

/** Gives new generations the records that were committed before they began. */

import { SYSTEM } from '../../kernel/layout.js';
import type { ViewPlan } from '../../kernel/plan.js';
import { getOwn } from '../../kernel/values.js';
import { type Workspace, withWorkspace } from '../../storage/duckdb/workspace.js';
import { type Frontier, pastFrontier } from '../../storage/history/listing.js';
import {
  listPublishes,
  needsPublish,
  PUBLISHED,
  type Publish,
  publishedRelation,
} from '../../storage/history/publishes.js';
import { scanHistory } from '../../storage/history/scan.js';
import { type Fill, fillView } from '../../storage/online/fill.js';
import { BACKFILL_LOG } from '../../storage/online/writer.js';
import type { LoadedRelease, Snapshot } from '../../storage/registry/registry.js';
import type { PendingPublish } from '../../storage/registry/state.js';
import type { Progress, Store } from '../../storage/store.js';
import { retireIfUnused } from '../releases/retired.js';
import { fenceLogs, sealPublishes } from './fence.js';

const FIRST_FILL = { logNumber: BACKFILL_LOG, commit: 0 };

const generationOf = (release: LoadedRelease, view: ViewPlan): number => getOwn(release.views, view.name)!.generation;

async function historyOf(store: Store, workspace: Workspace, release: LoadedRelease, source: string, since: Frontier) {
  const layout = release.loaded.layouts.get(source)!;
  return (await scanHistory(workspace, store.objects, source, layout, { only: pastFrontier(since) })).relation;
}

async function lastPublishOf(workspace: Workspace, history: string, publishes: readonly Publish[]): Promise<string> {
  const published = await publishedRelation(workspace, history, publishes);
  return `(FROM ${published} WHERE ${PUBLISHED.by} = ${publishes.at(-1)?.epoch ?? 0})`;
}

/** What a table had published when its generation began. */
async function publishedFill(store: Store, workspace: Workspace, snapshot: Snapshot, view: ViewPlan): Promise<Fill> {
  const release = snapshot.next!;
  const generation = generationOf(release, view);
  await sealPublishes(store, snapshot, view.name);
  const publishes = await listPublishes(store.objects, view.name, generation);
  const isSnapshot = view.publish === 'snapshot';
  const last = getOwn(snapshot.published, view.name);
  const since = isSnapshot && last && last.epoch === publishes.at(-1)?.epoch ? last.since : {};
  const written = await historyOf(store, workspace, release, view.name, since);
  const history = await (isSnapshot ? lastPublishOf : publishedRelation)(workspace, written, publishes);
  return { view, generation, history, mark: FIRST_FILL };
}

/** What each of these views of one source needs, in the release that is being filled. History is read once. */
export async function fillsOf(
  store: Store,
  workspace: Workspace,
  snapshot: Snapshot,
  views: readonly ViewPlan[],
): Promise<Fill[]> {
  const release = snapshot.next!;
  const source = views[0]!.source.name;
  if (needsPublish(views[0]!)) return [await publishedFill(store, workspace, snapshot, views[0]!)];
  await fenceLogs(store, source, Math.max(...views.map((view) => generationOf(release, view))));
  const relation = await historyOf(store, workspace, release, source, {});
  return views.map((view) => {
    const generation = generationOf(release, view);
    return { view, generation, history: `(FROM ${relation} WHERE ${SYSTEM.epoch} < ${generation})`, mark: FIRST_FILL };
  });
}

async function runFill(store: Store, workspace: Workspace, fill: Fill): Promise<void> {
  await fillView(store, workspace, fill);
  await retireIfUnused(store, fill.view.name, fill.generation);
}

export function backfill(store: Store, snapshot: Snapshot, views: readonly ViewPlan[], progress?: Progress) {
  return withWorkspace(store.scratch, async (workspace) => {
    for (const fill of await fillsOf(store, workspace, snapshot, views)) {
      await runFill(store, workspace, { ...fill, progress });
    }
  });
}

/** Adds one publish's rows to a triggered table whose generation is older, and has had all the earlier ones. */
export function fillPublish(store: Store, release: LoadedRelease, publish: PendingPublish, progress?: Progress) {
  const { table, epoch, since } = publish;
  const view = release.loaded.catalog.views.get(table)!;
  return withWorkspace(store.scratch, async (workspace) => {
    const publishes = await listPublishes(store.objects, table, epoch);
    const history = await lastPublishOf(workspace, await historyOf(store, workspace, release, table, since), publishes);
    const mark = { logNumber: BACKFILL_LOG, commit: epoch };
    // An undo can have emptied this publish, and taken it off the list.
    if (publishes.at(-1)?.epoch !== epoch) return;
    await runFill(store, workspace, { view, generation: generationOf(release, view), history, mark, progress });
  });
}
